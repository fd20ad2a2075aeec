"""The simplified ancestry of those alive at one tick, and how later births are added to it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ibm.genetics.genome import Genome
from kernels.ancestry import order_by_parent
from kernels.compiling import Array
from kernels.meiosis import make_edges
from kernels.rows import gather

if TYPE_CHECKING:
    import tskit

NO_PARENT = -1
_EDGE_COLUMNS = {"left": np.float64, "right": np.float64, "parent": np.int32, "child": np.int32}


class Births(NamedTuple):
    """Newcomers with consecutive ids, and a row of the mother's and father's id for each."""

    tick: int
    wave: int  # how many generations came before theirs within the tick
    parents: Array


class Ancestry(NamedTuple):
    """Nodes 2k and 2k + 1 are the genomes of the individual whose id is `living[k]`."""

    living: Array  # ascending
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

    @classmethod
    def of_founders(cls, ids: Array, next_id: int) -> "Ancestry":
        living = np.sort(ids)
        edges = {name: np.empty(0, kind) for name, kind in _EDGE_COLUMNS.items()}
        genomes = (2 * living[:, None] + np.arange(2)).ravel()
        return cls(living, next_id, np.zeros(genomes.size), genomes, **edges)  # type: ignore[arg-type]

    def with_births(self, births: Sequence[Births], genome: Genome, key: np.uint64) -> "Ancestry":
        """Unsimplified, with the new nodes and edges last. `living` is as it was."""
        if not births:
            return self
        waves = {each.tick: each.wave + 1 for each in births}
        # A parent must be older than its child, so earlier waves are up to a tick earlier.
        times = [1 - (each.wave + 1) / waves[each.tick] - each.tick for each in births]
        born = np.repeat(times, [len(each.parents) for each in births])
        parents = self.first_nodes(np.concatenate([each.parents for each in births]))
        time = np.concatenate([self.time, np.repeat(born, 2)])
        next_id, known = self.next_id + born.size, parents >= 0

        meioses = key, self.next_id, self.time.size, parents, genome._ends, genome.recombination
        old = [getattr(self, name) for name in _EDGE_COLUMNS]
        count = make_edges(*meioses, *(each[:0].copy() for each in old))
        edges = [np.concatenate([each, np.empty(count, each.dtype)]) for each in old]
        make_edges(*meioses, *(each[self.left.size :] for each in edges))
        return self._replace(
            next_id=next_id,
            time=time,
            genome=np.concatenate([self.genome, np.arange(2 * self.next_id, 2 * next_id)]),
            parent_count=self.parent_count + int(known.sum()),
            parent_ages=self.parent_ages + float((time[parents] - born[:, None])[known].sum()),
            **dict(zip(_EDGE_COLUMNS, edges, strict=True)),
        )

    def first_nodes(self, ids: Array) -> Array:
        """The maternal node that each id has, or will have once its birth is added."""
        nodes = self.time.size + 2 * (ids - self.next_id)
        old = ids < self.next_id
        nodes[old] = 2 * np.searchsorted(self.living, ids[old])
        nodes[ids == NO_PARENT] = NO_PARENT
        return np.asarray(nodes, np.int32)

    def tables(self, bases: int, *, in_order: bool) -> "tskit.TableCollection":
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


def advanced(
    before: Ancestry, births: Sequence[Births], ids: Array, genome: Genome, key: np.uint64
) -> Ancestry:
    """The ancestry of those with `ids`, who were alive `before` or are among the `births`."""
    grown = before.with_births(births, genome, key)
    living = np.sort(ids[ids < grown.next_id])  # an interrupt may have cut a birth short
    samples = (before.first_nodes(living)[:, None] + np.arange(2, dtype=np.int32)).ravel()
    tables = grown.tables(genome._bases, in_order=True)
    grown = grown._replace(**{name: np.empty(0) for name in _EDGE_COLUMNS})  # type: ignore[arg-type]
    new_nodes = simplify(tables, samples)
    kept = np.flatnonzero(new_nodes >= 0)
    genomes = np.empty(kept.size, np.int64)
    genomes[new_nodes[kept]] = grown.genome[kept]
    edges = {name: np.array(getattr(tables.edges, name)) for name in _EDGE_COLUMNS}
    return grown._replace(living=living, time=np.array(tables.nodes.time), genome=genomes, **edges)  # type: ignore[arg-type]


def simplify(tables: "tskit.TableCollection", samples: Array) -> Array:
    # msprime continues each history from its roots, so those must remain the founders.
    return np.asarray(tables.simplify(samples, keep_input_roots=True, record_provenance=False))
