"""An ancestry as a tree sequence that tskit and msprime read."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.core.state import RunState
from ibm.core.store import Store
from ibm.genetics.ancestry import Ancestry
from ibm.genetics.genome import Genome
from ibm.genetics.genotypes import Genotypes
from ibm.genetics.node_notes import BORN, OUTSIDE, Notes, generations_key, joined_notes
from ibm.genetics.rate_maps import RateMap, total_rate
from ibm.genetics.samples import Sample, genes_key
from ibm.genetics.sites import VariantSites
from ibm.genetics.tree_metadata import add_provenance, map_as_text, packed_metadata, ragged_column
from kernels.genetics.ancestry import place_changes
from kernels.runtime.compiling import Array

if TYPE_CHECKING:
    from tskit import TableCollection, TreeSequence

FORMAT = 2
A_MOMENT = 2.0**-10  # ticks
_LOCI_AT_ONCE = 64


def as_tree_sequence(
    ancestry: Ancestry,
    genome: Genome,
    sample: Sample,
    sites: VariantSites,
    populations: list[str],
    store: Store,
    run: RunState,
) -> "TreeSequence":
    """Return the trees. `sample` describes the ancestry's `living`, and `sites` its mutations."""
    import tskit

    count, copies, tick = ancestry.living.size, 1 + int(genome._is_held[:, 1].any()), run.number
    has = genome._is_held[ancestry.sexes if ancestry.sexes.size else np.zeros(count, int)][
        :, :copies
    ]
    if copies == 1:
        ancestry = _without_second_copies(ancestry)
    if sites.base.size:
        by_node = has.reshape(count * copies, genome._ends.size)
        ancestry = _with_no_sample_alone(ancestry, by_node, genome)
    if any(each._alleles.count > 2 for each in sites.loci.values()):
        oldest = ancestry.time.max(initial=0) + A_MOMENT
        blank = {key: np.full(1, BORN).astype(each.dtype) for key, each in ancestry.notes.items()}
        ancestry = _extended(ancestry, blank, time=oldest, genome=-2)  # see _changes_at_loci
    tables = ancestry.tables(genome._bases, in_order=True)
    tables.time_units = "ticks"
    tables.metadata_schema = tskit.MetadataSchema.permissive_json()
    tables.metadata = _description(ancestry, genome, sites, store, tick)
    size, notes = ancestry.time.size, ancestry.notes
    whose = {"id": ancestry.genome // 2, "copy": (ancestry.genome % 2).astype(np.uint8)}
    if notes:
        whose["founder"] = (notes["origin"] != BORN).astype(np.uint8)
        whose |= {key: notes[key] for key in map(generations_key, ancestry.latest)}
    tables.nodes.set_columns(
        flags=(np.arange(size) < copies * count) * np.uint32(tskit.NODE_IS_SAMPLE),
        time=ancestry.time + tick,
        population=_add_populations(tables, ancestry, populations, store.species.name),
        individual=_add_individuals(tables, ancestry, sample, copies),
        **packed_metadata(whose, np.ones(size, np.bool_)),  # those that msprime adds have none
    )
    add_provenance(tables, {"seed": run.seed, "ticks": tick})
    if sites.base.size:
        changes = _changes_at_loci(tables, sites, sample, has, genome)
        _add_sites(tables, sites, ancestry.mutation_node, ancestry.mutation_time + tick, changes)
    return tables.tree_sequence()


def _add_populations(
    tables: "TableCollection", ancestry: Ancestry, names: list[str], species: str
) -> Array:
    """Fill the table of populations, and return each node's row."""
    import tskit

    tables.populations.metadata_schema = tskit.MetadataSchema.permissive_json()
    if not names:
        # With any other name, msprime refuses a plain `population_size`.
        tables.populations.add_row({"name": "pop_0", "description": species})
        return np.zeros(ancestry.time.size, np.int32)
    origins = ancestry.notes["origin"]
    for row, name in enumerate(names):
        if name != OUTSIDE or row in origins:
            tables.populations.add_row({"name": name, "description": species})
    return origins


def _add_individuals(
    tables: "TableCollection", ancestry: Ancestry, sample: Sample, copies: int
) -> Array:
    """Fill the table of individuals, and return each node's row."""
    count, notes, ids = ancestry.living.size, ancestry.notes, ancestry.genome // 2
    names = "id", "sex", "alive", "remembered", "x", "y"
    known = {name: sample[name] for name in names if name in sample}
    if ancestry.sexes.size:
        known["sex_at_birth"] = ancestry.sexes
    rows = np.full(ids.size, -1, np.int32)
    rows[: copies * count] = np.arange(copies * count) // copies
    if "x" in notes:
        nodes = np.flatnonzero(ids >= 0)
        _, firsts, own = np.unique(ids[nodes], return_index=True, return_inverse=True)
        firsts = nodes[firsts]
        dead = firsts[firsts >= copies * count]
        rows[dead] = count + np.arange(dead.size)
        rows[nodes] = rows[firsts[own]]
        known.setdefault("alive", np.ones(count, np.uint8))
        more = {"id": ids[dead], "alive": np.zeros(dead.size), "remembered": np.full(dead.size, -1)}
        for name, each in known.items():
            added = more[name] if name in more else notes[name.removesuffix("_at_birth")][dead]
            known[name] = np.append(each, added.astype(each.dtype))
    places = np.column_stack([known.pop("x"), known.pop("y")])
    tables.individuals.set_columns(
        flags=np.zeros(len(places), np.uint32),
        location=places.ravel(),
        location_offset=2 * np.arange(len(places) + 1, dtype=np.uint64),
        **packed_metadata(known),
    )
    return rows


def _description(
    ancestry: Ancestry, genome: Genome, sites: VariantSites, store: Store, tick: int
) -> dict[str, Any]:
    parents, rate = ancestry.parent_count, genome.recombination
    about = {
        "format": FORMAT,
        "species": store.species.name,
        "tick": tick,
        "generation_time": ancestry.parent_ages / parents if parents else None,
        "chromosome_ends": [int(end) for end in genome._ends],
        "recombination": total_rate(rate, 1) / genome._bases if isinstance(rate, RateMap) else rate,
        "world": store.terrain.record(),
    }
    if isinstance(rate, RateMap):
        about["recombination_map"] = map_as_text(rate)
    if ancestry.notes:
        births = (parents + ancestry.clones) // 2
        about["first_tick"] = ancestry.first_tick
        about["shortest_generation"] = ancestry.youngest_parent or None
        about["births"] = {"all": births, "cloned": ancestry.clones, "selfed": ancestry.selfed}
        if "young" in ancestry.notes and store.species.sexes:
            two_parents = ancestry.family_births
            about["sexes"] = {
                "living": np.bincount(store.columns["sex"], minlength=2).tolist(),
                "births": two_parents,
                "sibling_pairs": list(ancestry.sibling_pairs),
                "parent_ages": [each / max(two_parents, 1) for each in ancestry.ages_by_sex],
            }
    if not genome._is_diploid:
        about["chromosome_kinds"] = genome._kind_of_each
    if sites.loci:
        names = list(sites.columns)
        about["alleles"] = {names[at]: each._alleles.shown for at, each in sites.loci.items()}
    return about


def _without_second_copies(ancestry: Ancestry) -> Ancestry:
    """Drop the nodes of paternal genomes, which in haploids have no edges."""
    is_kept = ancestry.genome % 2 == 0
    numbers = np.cumsum(is_kept, dtype=np.int32) - 1
    nodes = {name: getattr(ancestry, name)[is_kept] for name in ("time", "genome")}
    links = {key: numbers[getattr(ancestry, key)] for key in ("parent", "child", "mutation_node")}
    notes = {key: each[is_kept] for key, each in ancestry.notes.items()}
    return ancestry._replace(notes=notes, **nodes, **links)


def _with_no_sample_alone(ancestry: Ancestry, has: Array, genome: Genome) -> Ancestry:
    """Give each sample without a parent one: itself, a moment earlier.

    tskit would read it as missing data. `has` is by sample and chromosome.
    """
    is_root = np.asarray(has.any(axis=1))
    is_root[ancestry.child[ancestry.child < is_root.size]] = False
    roots = np.flatnonzero(is_root)
    places, borders = np.nonzero(np.diff(has[roots], prepend=False, append=False))
    bases = np.append(0, genome._ends)[borders]
    return _extended(
        ancestry,
        {key: each[roots] for key, each in ancestry.notes.items()},
        time=ancestry.time[roots] + A_MOMENT,
        genome=ancestry.genome[roots],
        left=bases[::2],
        right=bases[1::2],
        parent=(ancestry.time.size + places[::2]).astype(np.int32),
        child=roots[places[::2]].astype(np.int32),
    )


def _extended(ancestry: Ancestry, notes: Notes, **added: Any) -> Ancestry:
    longer: dict[str, Any] = {k: np.append(getattr(ancestry, k), v) for k, v in added.items()}
    return ancestry._replace(notes=joined_notes([ancestry.notes, notes]), **longer)


def _changes_at_loci(
    tables: "TableCollection", sites: VariantSites, sample: Sample, has: Array, genome: Genome
) -> list[Array]:
    """Return rows of site, node and allele that give the samples their alleles in few changes.

    tskit numbers alleles as it meets them. So that it gives the column's numbers, a locus of more
    than two first lists them all on the last node, which is the oldest and in no tree.
    """
    changes, names, size = [], list(sites.columns), tables.nodes.num_rows
    alleles, votes, nodes = np.empty((3, size), np.int32)
    trees, times = tables.tree_sequence() if sites.loci else None, tables.nodes.time
    for at, column in sites.loci.items():
        genotypes = Genotypes.of(sample[genes_key(names[at])], column._positions.size)
        tree, count = trees.first(), column._alleles.count  # type: ignore[union-attr]
        listed = np.arange(1, count if count > 2 else 1)
        for locus, site in enumerate(np.flatnonzero(sites.column == at)):
            if locus % _LOCI_AT_ONCE == 0:
                block = genotypes.at(np.arange(locus, min(locus + _LOCI_AT_ONCE, genotypes.loci)))
            tree.seek(base := sites.base[site])
            own = block[locus % _LOCI_AT_ONCE, :, : has.shape[1]].astype(np.int32)
            observed = np.where(has[:, :, genome._chromosome_at(base)], own, -1).ravel()
            shape = tree.postorder(), tree.parent_array
            found = place_changes(*shape, observed, alleles, votes, nodes)
            changed = nodes[:found][np.argsort(-times[nodes[:found]], kind="stable")]
            where = np.append(np.full(listed.size, size - 1), changed)
            what = np.append(listed, alleles[changed])
            changes.append(np.array([np.full(where.size, site), where, what], np.int32))
    return changes


def _add_sites(
    tables: "TableCollection", sites: VariantSites, nodes: Array, times: Array, changes: list[Array]
) -> None:
    letters, is_locus = np.array(sites.letters(), bytes), sites.column >= 0
    names = np.array([name.encode() for name in sites.columns])
    states, offsets = ragged_column(letters[np.zeros(is_locus.size, int)])
    about = {"column": names[sites.column[is_locus]], "locus": sites.locus[is_locus]}
    tables.sites.set_columns(sites.positions, states, offsets, **packed_metadata(about, is_locus))

    arisen, mutations = sites.order, sites.mutations[sites.order]
    rows = np.hstack([np.array([sites.site, nodes, sites.allele], np.int32)[:, arisen], *changes])
    order = np.argsort(rows[0], kind="stable")
    # When a locus changed is unknown, but msprime needs a time, so it is that of the node.
    has_arisen, time = order < arisen.size, tables.nodes.time[rows[1, order]]
    time[has_arisen] = times[arisen]
    about = {name: mutations[name] for name in ("id", "effect", "dominance", "tick", "x", "y")}
    states, offsets = ragged_column(letters[rows[2, order]])
    tables.mutations.set_columns(
        site=rows[0, order],
        node=rows[1, order],
        time=time,
        derived_state=states,
        derived_state_offset=offsets,
        **packed_metadata({"column": names[mutations["column"]], **about}, has_arisen),
    )
    tables.build_index()
    tables.compute_mutation_parents()
