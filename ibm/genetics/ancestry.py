"""The simplified ancestry of some individuals at one tick, and how later births are added to it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ibm.errors import InputError
from ibm.genetics.genome import Genome, check_sexes_at_birth, sources_of
from ibm.genetics.node_notes import BORN, Notes, generations_key, joined_notes
from ibm.genetics.sex_ratio import depends_on_sexes
from ibm.memory import check_room
from kernels.genetics.ancestry import order_by_parent
from kernels.genetics.generations import count_generations
from kernels.genetics.meiosis import NO_SEXES, Chromosomes, make_edges
from kernels.genetics.mutations import NO_MUTATIONS
from kernels.rows.columns import gather
from kernels.runtime.compiling import Array
from kernels.runtime.streams import Bits

if TYPE_CHECKING:
    import tskit

NO_PARENT = -1
_EDGE_COLUMNS = {"left": np.float64, "right": np.float64, "parent": np.int32, "child": np.int32}
_BYTES_IN_AN_EDGE = 150  # at the peak, with tskit's own copies as it simplifies
_NEWBORNS_TO_COUNT = 2000
_FEWER_EDGES = "Use a shorter genome, a lower rate of recombination, or fewer individuals."


class RecordedBirths(NamedTuple):
    """One batch of newcomers with consecutive ids, with the ids of each one's two parents."""

    tick: int
    wave: int  # how many generations came before theirs within the tick
    parents: Array
    sexes: Array  # only if there are sex chromosomes
    mutations: Array
    notes: Notes


class Ancestry(NamedTuple):
    """Nodes, edges and mutations. Nodes 2k and 2k + 1 are the genomes of `living[k]`."""

    living: Array  # with the remembered dead; ascending, if births are to be added
    next_id: int
    # Of nodes. Time is minus the tick of birth, so that it never needs to be shifted.
    time: Array
    genome: Array  # twice the id, plus 1 if paternal
    # Of edges.
    left: Array
    right: Array
    parent: Array
    child: Array
    # Of all births so far, with one term for each parent.
    parent_count: int = 0
    parent_ages: float = 0.0
    sexes: Array = NO_SEXES  # at birth: of the `living`, and then of any births added
    mutations: Array = NO_MUTATIONS
    mutation_node: Array = np.empty(0, np.int32)
    mutation_time: Array = np.empty(0)
    # Format 1 has none of the rest. No dict is changed in place.
    notes: Notes = {}  # of nodes  # noqa: RUF012
    latest: dict[str, float] = {}  # the last newborn's generations, by kind  # noqa: RUF012
    first_tick: int = 0
    # Of all births so far.
    clones: int = 0
    selfed: int = 0
    youngest_parent: float = 0.0  # in ticks since its birth, or 0 before any birth
    # If the notes count `young`: the births to two parents who were themselves born, since founders
    # have a sex ratio of their own, and totals for their mothers and for their fathers.
    family_births: int = 0
    sibling_pairs: tuple[int, int] = (0, 0)
    ages_by_sex: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of_founders(
        cls, ids: Array, next_id: int, sexes: Array, notes: Notes, genome: Genome, tick: int
    ) -> "Ancestry":
        order = np.argsort(ids)
        edges = {name: np.empty(0, kind) for name, kind in _EDGE_COLUMNS.items()}
        genomes, sexes = (2 * ids[order, None] + np.arange(2)).ravel(), sexes[order[: sexes.size]]
        latest = dict.fromkeys(genome._kind_of_each, 0.0)
        notes = {"origin": np.zeros(ids.size, np.int32)} | notes
        notes |= {generations_key(kind): np.zeros(ids.size) for kind in latest}
        if depends_on_sexes(genome._kind_of_each):
            notes["young"] = np.zeros(ids.size, np.int32)
        time = np.zeros(genomes.size) - tick
        notes = {key: np.repeat(each[order], 2) for key, each in notes.items()}
        more = {"sexes": sexes, "notes": notes, "latest": latest, "first_tick": tick}
        return cls(ids[order], next_id, time, genomes, **edges, **more)  # type: ignore[arg-type]

    def with_notes(self, notes: Notes) -> "Ancestry":
        return self._replace(notes=notes)

    def with_births(
        self, births: list[RecordedBirths], chromosomes: Chromosomes, key: Bits
    ) -> "Ancestry":
        """Return this ancestry with the births' nodes and edges added, and `living` as it was."""
        if not births:
            return self
        waves = {each.tick: each.wave + 1 for each in births}
        # A parent must be older than its child, so earlier waves are up to a tick earlier.
        times = [1 - (each.wave + 1) / waves[each.tick] - each.tick for each in births]
        born = np.repeat(times, [len(each.parents) for each in births])
        parents = self.first_nodes(np.concatenate([each.parents for each in births]))
        time = np.concatenate([self.time, np.repeat(born, 2)])
        next_id, known = self.next_id + born.size, parents >= 0
        sexes = np.concatenate([self.sexes, *(each.sexes for each in births)])
        if sexes.size:
            _check_sexes(sexes[self.sexes.size :], sexes[self._places_of(parents)], known)

        edges = self._edges_with(parents, sexes[self.sexes.size :], chromosomes, key)
        mutations = np.concatenate([self.mutations, *(each.mutations for each in births)])
        nodes = self.time.size + mutations["genome"][self.mutations.size :] - 2 * self.next_id
        ages = (time[parents] - born[:, None])[known]
        youngest = float(ages.min(initial=self.youngest_parent or np.inf)) if ages.size else 0.0
        notes, latest = self._notes_with(births, parents, sexes[self.sexes.size :])
        return self._with_families(parents, time[parents] - born[:, None], notes)._replace(
            notes=notes,
            latest=latest,
            clones=self.clones + int(np.count_nonzero(known[:, 0] & ~known[:, 1])),
            selfed=self.selfed + int(np.count_nonzero(known[:, 1] & np.equal(*parents.T))),
            youngest_parent=youngest or self.youngest_parent,
            next_id=next_id,
            time=time,
            genome=np.concatenate([self.genome, np.arange(2 * self.next_id, 2 * next_id)]),
            parent_count=self.parent_count + ages.size,
            parent_ages=self.parent_ages + float(ages.sum()),
            sexes=sexes,
            mutations=mutations,
            mutation_node=np.concatenate([self.mutation_node, nodes.astype(np.int32)]),
            mutation_time=np.concatenate([self.mutation_time, time[nodes]]),
            **dict(zip(_EDGE_COLUMNS, edges, strict=True)),  # type: ignore[arg-type]
        )

    def _with_families(self, parents: Array, ages: Array, notes: Notes) -> "Ancestry":
        """Count some births among each parent's `young`, in `notes`, and in the sexes' totals."""
        if "young" not in notes:
            return self
        has_two = (parents >= 0).all(axis=1) & (parents[:, 0] != parents[:, 1])
        has_two &= (notes["origin"][parents] == BORN).all(axis=1)
        pairs, young = list(self.sibling_pairs), notes["young"]
        for sex in range(2):
            whose, more = np.unique(parents[has_two, sex], return_counts=True)
            pairs[sex] += int((more * young[whose] + more * (more - 1) // 2).sum())
            young[whose] += more.astype(np.int32)
        mothers, fathers = (self.ages_by_sex + ages[has_two].sum(axis=0)).tolist()
        return self._replace(
            family_births=self.family_births + int(has_two.sum()),
            sibling_pairs=(pairs[0], pairs[1]),
            ages_by_sex=(mothers, fathers),
        )

    def first_nodes(self, ids: Array) -> Array:
        """Return the maternal node that each id has, or will have once its birth is added."""
        nodes = self.time.size + 2 * (ids - self.next_id)
        old = ids < self.next_id
        nodes[old] = 2 * np.searchsorted(self.living, ids[old])
        nodes[ids == NO_PARENT] = NO_PARENT
        return np.asarray(nodes, np.int32)

    def _edges_with(
        self, parents: Array, sexes: Array, chromosomes: Chromosomes, key: Bits
    ) -> list[Array]:
        """Return the columns of edges, with those of the newborns of these parents added."""
        old, size = [getattr(self, name) for name in _EDGE_COLUMNS], self.left.size
        whose, nowhere = (key, self.next_id, self.time.size), [each[:0].copy() for each in old]
        # Counting the edges takes as long as making them, so estimate it from a few newborns.
        step = 1 + len(parents) // _NEWBORNS_TO_COUNT
        few = parents[::step].copy(), sexes[::step].copy()
        count = step * make_edges(*whose, *few, chromosomes, *nowhere)
        while True:
            what = f"A genealogy of {size + count:,} edges"
            check_room((size + count) * _BYTES_IN_AN_EDGE, what, _FEWER_EDGES)
            room = count + count // 8
            edges = [np.empty(size + room, each.dtype) for each in old]
            count = make_edges(*whose, parents, sexes, chromosomes, *(a[size:] for a in edges))
            if count <= room:
                break
        for longer, each in zip(edges, old, strict=True):
            longer[:size] = each
        return [each[: size + count] for each in edges]

    def _notes_with(
        self, births: list[RecordedBirths], parents: Array, sexes: Array
    ) -> tuple[Notes, dict[str, float]]:
        """Return `notes` and `latest` as they are once the births' nodes have been added."""
        new = {"origin": np.where(parents[:, 0] < 0, 0, BORN), "young": np.zeros(1, np.int32)}
        new |= joined_notes([each.notes for each in births])
        notes, latest, size = {}, {}, self.time.size
        for key, old in self.notes.items():
            notes[key] = longer = np.empty(size + parents.size, old.dtype)
            longer[:size] = old
            if key in new:
                longer[size::2] = longer[size + 1 :: 2] = new[key]
        for kind, before in self.latest.items():
            counts = notes[generations_key(kind)]
            latest[kind] = count_generations(parents, sexes, sources_of(kind), before, counts)
        return notes, latest

    def _places_of(self, first_nodes: Array) -> Array:
        """Return the places of these nodes' individuals among the living and then the newborn."""
        ancestors = self.time.size - 2 * self.living.size
        return np.asarray((first_nodes - ancestors * (first_nodes >= self.time.size)) // 2)

    def tables(self, bases: int, *, in_order: bool) -> "tskit.TableCollection":
        """Return tskit's tables of the nodes and edges."""
        import tskit

        tables = tskit.TableCollection(bases)
        tables.nodes.set_columns(flags=np.zeros(self.time.size, np.uint32), time=self.time)
        edges = {name: getattr(self, name) for name in _EDGE_COLUMNS}
        if in_order:
            # Each parent's edges are in order of child and position already, so one counting
            # sort does the work of tskit's general one.
            order = order_by_parent(self.parent, np.argsort(self.time, kind="stable"))
            edges = {name: gather(each, order) for name, each in edges.items()}
        tables.edges.set_columns(**edges)
        return tables


def simplified_ancestry(
    before: Ancestry, births: list[RecordedBirths], ids: Array, chromosomes: Chromosomes, key: Bits
) -> Ancestry:
    """Return the ancestry of `ids`, in that order, who were kept `before` or born since."""
    grown = before.with_births(births, chromosomes, key)
    firsts = before.first_nodes(ids)
    samples = (firsts[:, None] + np.arange(2, dtype=np.int32)).ravel()
    tables = grown.tables(int(chromosomes.ends[-1]), in_order=True)
    _add_mutations(tables, grown)
    grown = grown._replace(**{name: np.empty(0) for name in _EDGE_COLUMNS})  # type: ignore[arg-type]
    # msprime continues each history from its roots, so those must remain the founders.
    new_nodes = tables.simplify(samples, keep_input_roots=True, record_provenance=False)
    kept = np.flatnonzero(new_nodes >= 0)
    old_nodes = np.empty_like(kept)
    old_nodes[new_nodes[kept]] = kept
    carried = np.array(tables.mutations.metadata).view(np.int64)
    return grown._replace(
        living=ids,
        time=np.array(tables.nodes.time),
        genome=grown.genome[old_nodes],
        notes={key: each[old_nodes] for key, each in grown.notes.items()},
        sexes=grown.sexes[before._places_of(firsts)] if grown.sexes.size else NO_SEXES,
        mutations=grown.mutations[carried],
        mutation_node=np.array(tables.mutations.node),
        mutation_time=grown.mutation_time[carried],
        **{name: np.array(getattr(tables.edges, name)) for name in _EDGE_COLUMNS},  # type: ignore[arg-type]
    )


def _add_mutations(tables: "tskit.TableCollection", ancestry: Ancestry) -> None:
    """Add mutations with only their rows as metadata, for tskit to move or drop."""
    order = np.argsort(ancestry.mutations["position"], kind="stable").astype(np.int64)
    positions, sites = np.unique(ancestry.mutations["position"][order], return_inverse=True)
    none, offsets = np.empty(0, np.int8), np.arange(order.size + 1, dtype=np.uint64)
    tables.sites.set_columns(positions, none, 0 * offsets[: positions.size + 1])
    tables.mutations.set_columns(
        site=sites.astype(np.int32),
        node=ancestry.mutation_node[order],
        derived_state=none,
        derived_state_offset=0 * offsets,
        metadata=order.view(np.int8),
        metadata_offset=8 * offsets,
    )


def _check_sexes(young: Array, parents: Array, known: Array) -> None:
    check_sexes_at_birth(*parents[known[:, 1]].T)
    if (young != parents[:, 0])[known[:, 0] & ~known[:, 1]].any():
        raise InputError(
            "A clone is of another sex than its mother, so it cannot have her sex chromosomes. "
            "Give the species a Loci or Mutations on this genome, which keeps a clone's sex."
        )
