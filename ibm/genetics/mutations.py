"""New mutations, anywhere on a genome."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.core.group import Group
from ibm.core.rates import describe
from ibm.core.species import Species, Storage, set_storage
from ibm.errors import InputError
from ibm.genetics.columns import Individuals
from ibm.genetics.genome import Genome, checked_genome
from ibm.genetics.genome_columns import GenomeColumn, columns_on_genome, genome_of
from ibm.genetics.mutation_keeper import MutationKeeper
from ibm.genetics.mutation_source import MutationSource
from ibm.memory import check_room
from ibm.space.shapes import Kernel
from kernels.genetics.effects import FITNESS, TOTAL
from kernels.genetics.haplotypes import mark
from kernels.runtime.compiling import Array
from maps.map import Map

if TYPE_CHECKING:
    import pandas as pd

_BYTES_EACH = 100  # in a slot, with the spare ones, and a few mutations


class Mutations(GenomeColumn):
    """A column of new mutations, which founders and immigrants lack. It reads as their `total`.

    Args:
        rate: Mutations for each base and gamete: a number, or a map as for a genome's
            recombination.
        effect: Of one copy on `total`, and of two on `fitness`: a number, a frozen SciPy
            distribution, or a function of a NumPy generator and a count. Default 0, neutral.
        dominance: The share of its effect on `fitness` that a single copy has: a number, or a
            function of the effects. Default 0.5.
        genome: The species' genome. Default None, which is `ibm.Genome()`.

    Example:
        >>> harm = ibm.Mutations(1e-9, lambda random, n: -random.gamma(0.5, 0.1, n), dominance=0.1)
        >>> voles = ibm.Species("voles", ibm.Uniform(count=50), columns={"harm": harm})
        >>> steps = [ibm.Reproduce(0.5, mate=ibm.Anywhere()), ibm.Survive([0.7, harm.fitness])]
        >>> run = ibm.Model(ibm.World((0, 0, 4, 4)), voles, steps).run(10, seed=1)
        >>> bool(run.individuals().harm.mean() < 0)
        True
    """

    def __init__(
        self,
        rate: Any,
        effect: Any = 0.0,
        dominance: float | Callable[[Array], Any] = 0.5,
        genome: Genome | None = None,
    ) -> None:
        self._genome = checked_genome(genome)
        self._sizes = np.diff(self._genome._ends, prepend=0)
        self._source = MutationSource(rate, effect, dominance, self._genome)
        super().__init__(np.float64)
        set_storage(self, Storage(keeper=self._new_keeper, bytes_each=_BYTES_EACH))

    def total(self, population: Individuals) -> Array:
        """Return the sum of the effects on both of each individual's copies.

        Args:
            population: A group; a tick, for its population; or a run, for those alive at its end.

        Example:
            >>> harm = ibm.Mutations(1e-8, effect=-0.1)
            >>> voles = ibm.Species("voles", ibm.Uniform(count=50), columns={"harm": harm})
            >>> run = ibm.Model(ibm.World((0, 0, 4, 4)), voles, [ibm.Reproduce(1)]).run(3, seed=1)
            >>> np.allclose(harm.total(run), -0.1 * harm.count(run))
            True
        """
        keeper, slots = self._slots(population)
        return keeper.evaluated(TOTAL, slots)

    def fitness(self, population: Individuals) -> Array:
        """Return the product of 1 + hs for one copy and 1 + s for two, each at least 0.

        On a chromosome that an individual has only one of, it is 1 + s.

        Args:
            population: A group; a tick, for its population; or a run, for those alive at its end.

        Example:
            >>> harm = ibm.Mutations(1e-8, effect=-0.1)
            >>> voles = ibm.Species("voles", ibm.Uniform(count=50), columns={"harm": harm})
            >>> run = ibm.Model(ibm.World((0, 0, 4, 4)), voles, [ibm.Reproduce(1)]).run(1, seed=1)
            >>> np.allclose(harm.fitness(run), 0.95 ** harm.count(run))  # all are in one copy
            True
        """
        keeper, slots = self._slots(population)
        return keeper.evaluated(FITNESS, slots)

    def count(self, population: Individuals) -> Array:
        """Return how many copies of mutations each individual carries.

        Args:
            population: A group; a tick, for its population; or a run, for those alive at its end.

        Example:
            >>> harm = ibm.Mutations(1e-8, effect=-0.1)
            >>> voles = ibm.Species("voles", ibm.Uniform(count=50), columns={"harm": harm})
            >>> run = ibm.Model(ibm.World((0, 0, 4, 4)), voles, [ibm.Reproduce(1)]).run(3, seed=1)
            >>> int(harm.count(run).min())  # a founder
            0
        """
        keeper, slots = self._slots(population)
        return keeper.copies_each(slots)

    def frequencies(self, population: Individuals) -> Array:
        """Return the frequency of each mutation in a group, the oldest first, and 1 if it is fixed.

        Args:
            population: A group; a tick, for its population; or a run, for those alive at its end.

        Example:
            >>> harm = ibm.Mutations(1e-8, effect=-0.1)
            >>> voles = ibm.Species("voles", ibm.Uniform(count=50), columns={"harm": harm})
            >>> run = ibm.Model(ibm.World((0, 0, 4, 4)), voles, [ibm.Reproduce(1)]).run(3, seed=1)
            >>> segregating = np.count_nonzero(harm.frequencies(run) < 1)
            >>> bool(segregating == len(harm.table(run)))
            True
        """
        keeper, slots = self._slots(population)
        return keeper.frequencies(slots)

    def table(self, population: Individuals) -> "pd.DataFrame":
        """Return a row for each mutation that anyone in a group carries, the oldest first.

        The columns are `id`, `position`, `effect`, `dominance`, the `tick`, `x` and `y` of its
        origin, and its `frequency` among them.

        Args:
            population: A group; a tick, for its population; or a run, for those alive at its end.

        Example:
            >>> harm = ibm.Mutations(1e-8, effect=-0.1)
            >>> voles = ibm.Species("voles", ibm.Uniform(count=50), columns={"harm": harm})
            >>> run = ibm.Model(ibm.World((0, 0, 4, 4)), voles, [ibm.Reproduce(1)]).run(3, seed=1)
            >>> harm.table(run).tick.unique().tolist()
            [1, 2, 3]
        """
        import pandas as pd

        keeper, slots = self._slots(population)
        table = keeper.table.records(_rows(keeper, slots, None))
        names = "id", "position", "effect", "dominance", "tick", "x", "y"
        columns = {name: table[name].copy() for name in names}
        columns |= {name: columns[name].astype(np.int64) for name in ("position", "tick")}
        return pd.DataFrame(columns | {"frequency": keeper.frequencies(slots)}, copy=False)

    def genotypes(self, population: Individuals, mutations: Sequence[int] | None = None) -> Array:
        """Return who carries which, as 0 or 1: individuals × mutations × 2 (maternal, paternal).

        Args:
            population: A group; a tick, for its population; or a run, for those alive at its end.
            mutations: The `id`s of those wanted. Default None: those of `table(population)`.

        Example:
            >>> harm = ibm.Mutations(1e-8, effect=-0.1)
            >>> voles = ibm.Species("voles", ibm.Uniform(count=50), columns={"harm": harm})
            >>> run = ibm.Model(ibm.World((0, 0, 4, 4)), voles, [ibm.Reproduce(1)]).run(3, seed=1)
            >>> np.array_equal(harm.genotypes(run).sum(axis=(1, 2)), harm.count(run))
            True
        """
        keeper, slots = self._slots(population)
        rows, places = np.unique(_rows(keeper, slots, mutations), return_inverse=True)
        what = f"The genotypes of {slots.size:,} individuals at {places.size:,} mutations"
        remedy = "Give a smaller group, or the ids of fewer mutations."
        check_room(4 * places.size * slots.size, what, remedy)
        sites, out = np.full(keeper.table.size, -1), np.zeros((rows.size, slots.size, 2), np.uint8)
        sites[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        ones = np.ones(sites.size, np.uint8)
        mark(keeper.as_lists(slots), keeper.table.arrays.positions, (0.0, np.inf), sites, ones, out)
        return np.asarray((out if mutations is None else out[places]).swapaxes(0, 1))

    def frequency_map(self, population: Individuals, kernel: Kernel, mutation: int) -> Map:
        """Map a mutation's frequency around each place, with nodata where nobody is in reach.

        Args:
            population: A group; a tick, for its population; or a run, for those alive at its end.
            kernel: The weight of a copy by its distance, in the world's units.
            mutation: Its id, from `table`.

        Example:
            >>> harm = ibm.Mutations(1e-8, effect=-0.1)
            >>> voles = ibm.Species("voles", ibm.Uniform(count=50), columns={"harm": harm})
            >>> run = ibm.Model(ibm.World((0, 0, 4, 4)), voles, [ibm.Reproduce(1)]).run(3, seed=1)
            >>> oldest = harm.table(run).iloc[0]
            >>> spread = harm.frequency_map(run, ibm.Gaussian(1), int(oldest.id))
            >>> bool(spread.at(oldest.x, oldest.y) > 0)
            True
        """
        group, (keeper, slots) = self._group(population), self._slots(population)
        [row] = _rows(keeper, slots, [mutation])
        if row < 0 or not keeper.counts(Group.living(group.store).read(keeper.name))[0][row]:
            raise InputError(f"Nobody carries mutation {mutation}. Give an id from table(group).")
        copies = self.genotypes(population, [mutation]).sum(axis=(1, 2))
        return self._map(group, kernel, copies, keeper.table.arrays.positions[row])

    def __repr__(self) -> str:
        source = self._source
        distribution = getattr(getattr(source.effect, "dist", None), "name", None)
        shown = [describe(source.rate), distribution or describe(source.effect)]
        return f"Mutations({', '.join(shown)}, {describe(source.dominance)}, genome={self._genome})"

    def _slots(self, population: Individuals) -> tuple[MutationKeeper, Array]:
        group = self._group(population)
        for keeper in group.store.keepers.values():  # a census asks in every tick
            if type(keeper) is MutationKeeper and keeper.owner is self:
                break
        else:
            keeper = self._keeper(group)  # which refuses
        return keeper, group.read(keeper.name)

    def _counts(self, group: Group) -> Array:
        keeper = self._keeper(group)
        counts, held = keeper.counts(group.read(keeper.name))
        return np.column_stack([held - counts.astype(np.int64), counts])

    def _differences(self, group: Group) -> Array:
        keeper: MutationKeeper = self._keeper(group)
        return keeper.differences(group.read(keeper.name))

    def _meaning(self, species: Species) -> dict[str, Any]:
        place = 1 + list(columns_on_genome(species)).index(self._name_in(species))
        own = {"kind": "Mutations", "place among the Loci and Mutations": place}
        return own | super()._meaning(species)

    def _new_keeper(self, species: Species, name: str) -> MutationKeeper:
        genome_of(species)
        place = list(columns_on_genome(species)).index(self._name_in(species))
        return MutationKeeper(name, self._source, place, self)


def _rows(keeper: MutationKeeper, slots: Array, ids: Sequence[int] | None) -> Array:
    """Return the table's rows for some ids, -1 if gone; without ids, for all that slots carry."""
    if ids is None:
        return np.flatnonzero(keeper.counts(slots)[0])
    wanted, table = np.asarray(ids), keeper.table
    if wanted.ndim != 1 or (wanted.size and wanted.dtype.kind not in "iu"):
        raise InputError("A mutation's id is a whole number. Take them from table(group).id.")
    known = np.append(table.arrays.details["id"][: table.size], np.iinfo(np.int64).max)
    rows = np.searchsorted(known, wanted)
    return np.where(known[rows] == wanted, rows, -1)
