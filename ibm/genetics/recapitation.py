"""Finish a genealogy with the coalescent."""

import importlib.util
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ibm.errors import InputError
from ibm.genetics.past_demography import demography_of, for_chromosome, identifier, places_in
from ibm.genetics.rate_maps import RateMap, checked_rates
from ibm.genetics.recorded_trees import RecordedTrees, cut_at
from ibm.genetics.sex_ratio import effective_copies
from ibm.genetics.tree_metadata import add_provenance, map_from_text
from ibm.genetics.tree_sequence import A_MOMENT
from ibm.seeds import chosen_seed
from kernels.runtime.compiling import Array
from kernels.runtime.streams import generator_of, key_of

if TYPE_CHECKING:
    import msprime
    import tskit

# The share of generations in which a lineage passes through a meiosis that can recombine it.
_RECOMBINING = {"autosome": 1.0, "haploid": 1.0, "X": 2 / 3, "Z": 2 / 3}


class Stretch(NamedTuple):
    """The trees of chromosomes that share one past, laid end to end from base 0."""

    chromosomes: Array
    ends: Array
    samples: Array  # the nodes that have these chromosomes
    left: Array
    right: Array
    parent: Array
    child: Array


def recapitate(
    trees: "tskit.TreeSequence", size: Any, *, seed: int | None = None, recombination: Any = None
) -> "tskit.TreeSequence":
    """Return the trees with a past before the founders, in which all lineages meet.

    Each chromosome has its own number of copies and its own recombination. Times stay in ticks. It
    needs msprime, which is in the extra `genetics`.

    Args:
        trees: The tree sequence of an `ibm.Genealogy`.
        size: The past's effective number of individuals, in one population. Or an
            `msprime.Demography` or a demes graph, with times in generations before the founders,
            and populations named as those of the trees.
        seed: A whole number. Default None: a new one, which the trees' provenance records.
        recombination: The past's rate for each base and generation, in any form that `ibm.Genome`
            takes. Default None: the genome's, lowered by the run's share of cloning and selfing.

    Example:
        >>> genealogy = ibm.Genealogy(ibm.Genome(1_000_000))
        >>> run = ibm.load("flat").build(side=6).run(5, seed=1, observers=[genealogy])
        >>> whole = ibm.recapitate(genealogy.tree_sequence(), size=500, seed=1)
        >>> max(tree.num_roots for tree in whole.trees())
        1
    """
    if importlib.util.find_spec("msprime") is None:
        raise InputError(
            "recapitate needs msprime. Install it with: pip install 'spatial-ibm[genetics]'"
        )
    recorded, seed = RecordedTrees(trees, "recapitate"), chosen_seed(seed)
    tables, generation = recorded.tables, recorded.generation_time
    names = [each.metadata["name"] for each in trees.populations()]
    demography = demography_of(size, names[0] if len(names) == 1 else "ancestral")
    rates, outcrossing = _recombination(recorded, recombination)
    stretches = _stretches(recorded, are_linked=not any(outcrossing.values()))
    unmet = [_roots_yet_to_meet(each) for each in stretches]
    roots = np.unique(np.concatenate(unmet))
    if not roots.size:
        return trees
    _check_roots(recorded, roots)
    sources, own = np.unique(trees.nodes_population[roots], return_inverse=True)
    founded = recorded.about["tick"] - recorded.about.get("first_tick", 0)
    times = trees.nodes_time[roots]
    is_of_the_run = times < founded + 2 * A_MOMENT  # with the parent nodes of founders
    began = times[is_of_the_run].max(initial=founded) / generation
    older = [identifier(names[each]) for each in np.setdiff1d(sources, sources[own[is_of_the_run]])]
    places = np.array(places_in(demography, [names[each] for each in sources], older), np.int32)
    populations = np.full(trees.num_nodes, places[0], np.int32)
    populations[roots] = places[own]
    rows = _rows_of_populations(tables, names, demography)

    for stretch, its_roots in zip(stretches, unmet, strict=True):
        if not its_roots.size:
            continue
        first = int(stretch.chromosomes[0])
        kind = recorded.kinds[first]
        share = _RECOMBINING.get(kind, 0.0) * outcrossing[kind]
        nodes, before = _initial_state(stretch, trees.nodes_time, generation, populations)
        after = _coalesced(
            before,
            for_chromosome(demography, _copies_in_each(recorded, first), began),
            _part_of(rates, recorded.starts[first], stretch.ends[-1], share),
            int(generator_of(key_of(seed, "recapitate", first)).integers(1, 2**32)),
        )
        _add_past(recorded, stretch, nodes, after, rows)
    # Sorting mutations could change how tskit numbers their alleles.
    tables.sort(site_start=trees.num_sites, mutation_start=trees.num_mutations)
    given = float(size) if isinstance(size, int | float | np.number) else repr(demography)
    add_provenance(tables, {"command": "recapitate", "size": given, "seed": seed})
    return tables.tree_sequence()


def _recombination(recorded: RecordedTrees, given: Any) -> tuple[float | RateMap, dict[str, float]]:
    """Return the rates, and by kind of chromosome the share of them that has any effect."""
    about, outcrossing = recorded.about, dict.fromkeys(recorded.kinds, 1.0)
    if given is not None:
        return checked_rates("recombination", given, recorded.lengths), outcrossing
    if "births" not in about:
        raise InputError(
            "These trees were begun by spatial-ibm 0.1.0, which kept neither a map of "
            "recombination nor the share of clones. Say how the past recombines: if the genome "
            f"had one rate, give recombination={about['recombination']!r}."
        )
    births = about["births"]
    sexual = 1 - births["cloned"] / max(births["all"], 1)
    selfing = births["selfed"] / max(births["all"] - births["cloned"], 1)
    for kind in outcrossing:  # Nordborg 2000: a crossover between identical copies does nothing
        identical = selfing if kind == "haploid" else selfing / (2 - selfing)
        outcrossing[kind] = sexual * (1 - identical)
    if "recombination_map" in about:
        return map_from_text(about["recombination_map"]), outcrossing
    return about["recombination"], outcrossing


def _copies_in_each(recorded: RecordedTrees, chromosome: int) -> float:
    """Return the copies that can be passed on, for each effective individual."""
    kind = recorded.kinds[chromosome]
    if kind == "mitochondrial" and "sex" not in recorded.individuals:
        return 1.0
    return effective_copies(kind, recorded.about.get("sexes"))


def _stretches(recorded: RecordedTrees, *, are_linked: bool) -> list[Stretch]:
    """Split the trees by chromosome. If nobody outcrosses, those of one kind stay together."""
    trees, kinds, held = recorded.trees, recorded.kinds, recorded.held_by_samples()
    edges, chromosomes, left, right = cut_at(recorded.ends, trees.edges_left, trees.edges_right)
    groups = np.unique(kinds, return_inverse=True)[1] if are_linked else np.arange(len(kinds))
    order = np.argsort(groups[chromosomes], kind="stable")
    counts = np.bincount(groups[chromosomes], minlength=groups.max() + 1)
    stretches, shifts = [], np.zeros(len(kinds))
    for group, own in enumerate(np.split(order, np.cumsum(counts)[:-1])):
        members = np.flatnonzero(groups == group)
        ends = np.cumsum(recorded.ends[members] - recorded.starts[members])
        shifts[members] = recorded.ends[members] - ends
        shift, samples = shifts[chromosomes[own]], recorded.samples[held[:, members[0]]]
        links = trees.edges_parent[edges[own]], trees.edges_child[edges[own]]
        bases = left[own] - shift, right[own] - shift
        stretches.append(Stretch(members, ends, samples, *bases, *links))
    return stretches


def _roots_yet_to_meet(stretch: Stretch) -> Array:
    """Return the nodes that are somewhere one of several roots."""
    samples, edges = stretch.samples, stretch.left.size
    # Along each node, count its children, and 1 for a sample. Its parent outweighs them all.
    nodes = np.tile(np.concatenate([stretch.parent, samples, stretch.child]), 2)
    whole = np.full(samples.size, stretch.ends[-1])
    bases = np.concatenate(
        [stretch.left, 0 * whole, stretch.left, stretch.right, whole, stretch.right]
    )
    steps = np.repeat([1, -(2**32)], [edges + samples.size, edges])
    order = np.lexsort([bases, nodes])
    nodes, bases = nodes[order], bases[order]
    is_root = np.cumsum(np.append(steps, -steps)[order])[:-1] > 0
    at = np.flatnonzero(is_root & (np.diff(bases) > 0))
    borders, places = np.unique(np.append(bases[at], bases[at + 1]), return_inverse=True)
    begins, ends = places[: at.size], places[at.size :]
    roots = np.cumsum(np.bincount(begins, None, borders.size) - np.bincount(ends))
    several = np.append(0, np.cumsum(roots > 1))
    return np.unique(nodes[at[several[ends] > several[begins]]])


def _check_roots(recorded: RecordedTrees, roots: Array) -> None:
    trees = recorded.trees
    if "founder" in recorded.nodes:
        is_older = ~recorded.is_recorded[roots] | (recorded.nodes["id"][roots] < 0)
        began = is_older | (recorded.nodes["founder"][roots] > 0)
    else:  # format 1 does not mark immigrants, but tskit's provenance tells of a later change
        is_as_written = all("spatial-ibm" in each.record for each in trees.provenances())
        began = is_as_written | (trees.nodes_time[roots] >= recorded.about["tick"])
    if not began.all():
        raise InputError(
            "Some lineages in these trees stop short of the founders, so the coalescent would take "
            "over too soon. Recapitate first, or simplify with keep_input_roots=True."
        )
    if recorded.about.get("mutated"):
        raise InputError(
            "These trees have been through mutate, so a past added now would lack their "
            "mutations. Recapitate first, and then mutate."
        )


def _rows_of_populations(
    tables: "tskit.TableCollection", names: list[str], demography: "msprime.Demography"
) -> Array:
    """Return the row of each of the demography's populations, and add those that have none."""
    rows = {identifier(name): row for row, name in enumerate(names)}
    for each in demography.populations:
        if each.name not in rows:
            about = {"name": each.name, "description": each.description}
            rows[each.name] = tables.populations.add_row(about)
    return np.array([rows[each.name] for each in demography.populations], np.int32)


def _initial_state(
    stretch: Stretch, ticks: Array, generation: float, populations: Array
) -> tuple[Array, "tskit.TableCollection"]:
    """Return the nodes of a stretch, and its tables in generations with those nodes alone."""
    import tskit

    nodes = np.unique(np.concatenate([stretch.samples, stretch.parent, stretch.child]))
    tables = tskit.TableCollection(stretch.ends[-1])
    tables.time_units = "generations"
    tables.nodes.set_columns(
        flags=np.isin(nodes, stretch.samples) * np.uint32(tskit.NODE_IS_SAMPLE),
        time=ticks[nodes] / generation,
        population=populations[nodes],
    )
    links = (np.searchsorted(nodes, each) for each in (stretch.parent, stretch.child))
    tables.edges.set_columns(stretch.left, stretch.right, *(a.astype(np.int32) for a in links))
    return nodes, tables


def _part_of(rates: float | RateMap, start: float, length: float, share: float) -> Any:
    """Return a share of the rates along one chromosome, for msprime."""
    import msprime

    if not (share and isinstance(rates, RateMap)):
        return share and share * min(rates, 0.5)  # type: ignore[type-var,operator]
    inside = rates.bases[(rates.bases > start) & (rates.bases < start + length)]
    bases = np.concatenate([[start], inside, [start + length]])
    own = rates.rates[np.searchsorted(rates.bases, bases[:-1], "right") - 1]
    return msprime.RateMap(position=bases - start, rate=share * np.minimum(own, 0.5))


def _coalesced(
    tables: "tskit.TableCollection", demography: "msprime.Demography", rates: Any, seed: int
) -> "tskit.TreeSequence":
    import msprime
    import tskit

    tables.populations.metadata_schema = tskit.MetadataSchema.permissive_json()
    for each in demography.populations:
        tables.populations.add_row({"name": each.name})
    try:
        return msprime.sim_ancestry(
            initial_state=tables,
            demography=demography,
            ploidy=1,
            recombination_rate=rates,
            random_seed=seed,
            record_provenance=False,
        )
    except (ValueError, msprime._msprime.LibraryError, msprime._msprime.InputError) as error:
        raise InputError(f"msprime cannot use the demography given as size: {error}") from None


def _add_past(
    recorded: RecordedTrees, stretch: Stretch, nodes: Array, past: "tskit.TreeSequence", rows: Array
) -> None:
    """Copy what msprime added to a stretch, whose `nodes` it had, into the tables of the whole."""
    tables, new = recorded.tables, slice(nodes.size, None)
    numbers = np.append(nodes, tables.nodes.num_rows + np.arange(past.num_nodes - nodes.size))
    tables.nodes.append_columns(
        flags=past.nodes_flags[new],
        time=past.nodes_time[new] * recorded.generation_time,
        population=rows[past.nodes_population[new]],
    )
    added = np.flatnonzero(past.edges_parent >= nodes.size)
    edges, own, left, right = cut_at(stretch.ends, past.edges_left[added], past.edges_right[added])
    shift = (recorded.ends[stretch.chromosomes] - stretch.ends)[own]
    links = (numbers[each[added[edges]]] for each in (past.edges_parent, past.edges_child))
    tables.edges.append_columns(left + shift, right + shift, *(a.astype(np.int32) for a in links))
