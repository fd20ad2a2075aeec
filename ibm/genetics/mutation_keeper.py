"""The mutations of one column that the living carry, in one run."""

from typing import Any

import numpy as np

from ibm.core.context import Context
from ibm.core.group import Group
from ibm.genetics.genome import meiosis_key
from ibm.genetics.genotypes import as_words
from ibm.genetics.mutation_lookups import binned, common_effects
from ibm.genetics.mutation_source import MutationDraws, MutationSource
from ibm.genetics.mutation_table import MutationTable, check_room_to_carry, with_room
from ibm.genetics.slots import GenomeKeeper, sexes_of_newborns
from kernels.genetics import haplotypes as kernel
from kernels.genetics.effects import (
    FITNESS,
    TOTAL,
    count_differences,
    evaluate,
)
from kernels.genetics.haplotypes import Haplotypes, Newborns
from kernels.genetics.meiosis import NO_SEXES
from kernels.genetics.mutations import NO_MUTATIONS, nonzero_over
from kernels.rows.columns import ROW, gather
from kernels.runtime.calling import call
from kernels.runtime.compiling import Array
from kernels.runtime.threads import over_rows, over_spans, threads_for

# A mutation is common if one genome in this many has it. A bit for all is then about as
# small and as quick as an entry in the list of each carrier.
_COMMON_AT = 48
# Mutations are sorted anew into rare, common and fixed once births have handled this many entries
# and words for each copy that the living carry. That keeps sorting to a small share of the time.
_WORK_FOR_A_COPY = 16
_LEAST_WORK = 400_000
_LEAST_NEW_ROWS = 2000  # between two sweeps
_LEAST_POOL = 1 << 15
_COSTLY_NANOSECONDS = 200_000
_NO_ROWS = np.empty(0, ROW)
_BLANK: dict[str, Any] = {
    "values": np.array([0.0, 1.0]),
    "count": np.int64(0),
    "bounds": np.zeros(3, np.int64),
    "bits": np.zeros((2, 0), np.uint64),
}


class MutationKeeper(GenomeKeeper):
    """A table of mutations, and which of them each genome carries.

    Rare mutations are in lists, common ones are bits, and fixed ones are held once for everyone.
    How they are divided decides how sums are rounded, so it follows from the run alone. A total or
    a fitness is worked out when it is first asked for, and at the latest before the division
    changes, so asking never changes a result.
    """

    def __init__(self, name: str, source: MutationSource, column: int, owner: Any) -> None:
        super().__init__(name, source.genome, _BLANK)
        self._source, self._column = source, column
        self.owner = owner  # the `Mutations`
        self._are_neutral = source.is_neutral
        self.of_founders: tuple[Array, Any] | None = None  # for `fill`, once they are placed
        self._draws: MutationDraws | None = None  # which need the run's seed
        self.table, self._first_new = MutationTable(NO_MUTATIONS, 0), 0
        self._sweep_at, self._work_left = _LEAST_NEW_ROWS, _LEAST_WORK
        self._pool, self._filled = np.empty(0, ROW), 0
        self._cost = 10.0  # a rough time for one individual, in nanoseconds
        self._set_division(_NO_ROWS, _NO_ROWS)

    @property
    def newest(self) -> Array:
        """The mutations of the latest births."""
        return self.table.records(slice(self._first_new, self.table.size))

    def read(self, group: Group) -> Array:
        return self.evaluated(TOTAL, group.read(self.name))

    def evaluated(self, which: int, slots: Array) -> Array:
        """Return the TOTAL or the FITNESS of some slots."""
        if self._are_neutral:
            return np.full(slots.size, _BLANK["values"][which])
        out, table = np.empty(size := slots.size), self.table
        given = which, table.arrays, table.size, slots, out
        over_rows(evaluate, size, *given, *self._for_values, cost=self._cost, unit=256)
        return out

    def is_a_costly_share(self, method: Any, count: int) -> bool:
        is_costly = count * self._cost > _COSTLY_NANOSECONDS and not self._are_neutral
        return is_costly and not self.table.has_gains and method == self.owner.fitness

    def copies_each(self, slots: Array) -> Array:
        return gather(self.arrays["count"], slots)

    def differences(self, slots: Array) -> Array:
        out = np.empty(slots.size, np.int64)
        known = self._genomes, self._effects.is_single, self.table.arrays, self.arrays["sex"]
        over_rows(count_differences, out.size, *known, slots, out, cost=self._cost)
        return out

    def counts(self, slots: Array) -> tuple[Array, Array | int]:
        """Return each mutation's copies in some slots, and their copies of its chromosome."""
        parts = threads_for(size := slots.size, self._cost / 4)
        rows = np.zeros((parts, self.table.size), np.uint32)
        if parts == 1:
            call(kernel.tally, 0, 0, size, self._genomes, self._fixed, slots, rows)
        else:
            spans = [(at, size * at // parts, size * (at + 1) // parts) for at in range(parts)]
            over_spans(kernel.tally, spans, self._genomes, self._fixed, slots, rows)
            for each in rows[1:]:
                rows[0] += each
        counts = rows[0]
        if self.genome._is_diploid:
            return counts, 2 * size
        of_each_sex = np.bincount(self.arrays["sex"][slots], minlength=2)
        held = self.table.arrays.details["ploidy"][: counts.size] @ of_each_sex
        counts[self._fixed] = held[self._fixed]
        return counts, held

    def frequencies(self, slots: Array) -> Array:
        counts, held = self.counts(slots)
        if isinstance(held, int):
            shares = np.empty(counts.size)
            return shares[: nonzero_over(counts, float(held), shares)]
        return np.asarray(counts[counts > 0] / held[counts > 0])

    def as_lists(self, slots: Array) -> Haplotypes:
        """Return all the mutations of some slots in lists, as slots 1, 2, …."""
        size, genomes = int(self.copies_each(slots).sum()), self._genomes
        if self._fixed.size:
            genomes, slots = self._with_fixed(slots), np.arange(1, 1 + slots.size, dtype=ROW)
        return self._recoded(genomes, slots, _NO_ROWS, _NO_ROWS, size)

    def fill(self, everyone: Group, table: Array, carriers: Any) -> None:
        """Replace everyone's mutations, after they have been placed.

        `table` is an array of `MUTATION` in which ids rise. Its `ploidy` and `column` are filled in
        here. `carriers` is a dense or SciPy sparse matrix of genomes × mutations, in which row
        2i is the maternal genome of the store's row i, and 2i + 1 the paternal one. What it gives
        to a chromosome that the individual lacks is left out.
        """
        from scipy import sparse

        held, genome = everyone.store.columns[self.name], self.genome
        sexes, table = self.arrays["sex"][held], table.copy()
        is_held = genome._is_held[:, :, genome._chromosome_at(table["position"])]
        table["ploidy"], table["column"] = is_held.sum(axis=1).T, self._column
        self.table = MutationTable(table, int(table["id"].max(initial=-1)) + 1)
        self._are_neutral &= not table["effect"].any()
        in_order = self.table.in_order(np.arange(table.size, dtype=ROW))
        lists = sparse.csc_array(carriers, dtype=bool)[:, in_order].tocsr()
        if not genome._is_diploid:
            whose = np.repeat(np.arange(2 * held.size), np.diff(lists.indptr))
            lists.data &= is_held[sexes[whose // 2], whose % 2, in_order[lists.indices]]
        lists.eliminate_zeros()
        self._pool, self._filled, starts = in_order[lists.indices], lists.nnz, lists.indptr
        bounds = np.column_stack([starts[:-1:2], starts[1::2], starts[2::2]])
        values = {"values": np.full((held.size, 2), np.nan), "count": np.diff(starts[::2])}
        bits = np.zeros((held.size, 2, 0), np.uint64)
        self._set_division(_NO_ROWS, _NO_ROWS)
        self.refill(held, values | {"bounds": bounds, "bits": bits, "sex": sexes})
        self._first_new = table.size
        self._divide(held)

    def found(self, context: Context, given: Array | None) -> None:
        newcomers = context.group
        if given is not None:
            self.write(newcomers, given)
        if newcomers.size and self._fixed.size:  # they lack these, which so segregate again
            held = self.held_before(newcomers)
            self._adopt(held, self._with_fixed(held), _NO_ROWS)
        slots = self.take(newcomers)
        for key in _BLANK:
            self.arrays[key][slots] = self.arrays[key][0]
        if self.of_founders is not None:
            self.fill(newcomers, *self.of_founders)
            self.of_founders = None

    def bear(self, context: Context, mothers: Array, fathers: Array | None) -> None:
        store, genome, count, table = context.group.store, self.genome, mothers.size, self.table
        self._first_new = table.size
        if not count:
            return
        if self._draws is None:
            self._draws = MutationDraws(self._source, context, self.name, self._column)
            self._key = meiosis_key(context.run.seed, store.species.name)
        column, arrays, are_clones = store.columns[self.name], self.arrays, fathers is None
        held = column[:-count]
        if self._work_left <= 0:
            self._divide(held)
        if table.size >= self._sweep_at:
            self._sweep(held)
            self._first_new = table.size
        slots, sexes = self.free_slots(held, count), NO_SEXES
        if genome._is_sex_linked:
            self.parents_of(context.group, mothers, fathers)  # for what it does about sexes
            arrays["sex"][slots] = sexes = sexes_of_newborns(genome, store, count)
        new = self._draws.add_to(table, store, count, sexes, context.run.number)
        sires, first_id = mothers if fathers is None else fathers, store.next_id - count
        young = Newborns(first_id, are_clones, sexes, column, mothers, sires, slots, new)
        bounds, start = arrays["bounds"], self._filled
        if (end := call(kernel.make_room, bounds, young, start)) > self._pool.size:
            self._compact(held, end - start)
            call(kernel.make_room, bounds, young, self._filled)
        how = self._key, genome._chromosomes_for(are_clones), table.arrays.positions, young
        cost = 60 * genome._mean_segments + self._cost / 2
        added = sum(over_rows(kernel.inherit, count, *how, *self._for_births, cost=cost, unit=64))
        self._filled, words = bounds.item(slots.item(-1), 2), self._words
        self._work_left -= added + count * (1 + 2 * words)
        self._cost = 10 + 1.5 * added / count + 5 * words
        column[-count:] = slots  # last, so that an interrupt leaves them with nothing

    def save(self, everyone: Group) -> dict[str, Any]:
        slots = everyone.read(self.name)
        bounds = self.values("bounds", everyone)
        pool = np.empty((bounds[:, 2] - bounds[:, 0]).sum(), ROW)
        kernel.gather_lists(self._pool, bounds, np.arange(slots.size, dtype=ROW), _NO_ROWS, pool)
        return {
            "total": self.evaluated(TOTAL, slots),
            "fitness": self.evaluated(FITNESS, slots),
            "count": self.copies_each(slots),
            "sex": self.values("sex", everyone),
            "bounds": bounds,
            "pool": pool,
            "table": self.table.records(slice(self.table.size)),
            "fixed": self._fixed,
            "next_id": self.table.next_id,
            "bits": self.values("bits", everyone),
            "common": self._common,
            "schedule": [self._sweep_at, self._work_left],
        }

    def restore(self, everyone: Group, saved: dict[str, Any]) -> None:
        # Format 1 lists all but the fixed mutations, and is divided at the next birth.
        no_bits = np.zeros((everyone.size, 2, 0), np.uint64)
        saved = {"bits": no_bits, "common": _NO_ROWS, "schedule": [0, 0], **saved}
        self.table = MutationTable(saved["table"], saved["next_id"])
        self._are_neutral &= not saved["table"]["effect"].any()  # a start's model may differ
        self._pool, self._filled = saved["pool"].copy(), saved["pool"].size
        self._sweep_at, self._work_left = saved["schedule"]
        self._set_division(saved["common"], saved["fixed"].astype(ROW))
        values = {key: saved[key] for key in ("count", "bounds", "bits", "sex")}
        values["values"] = np.column_stack([saved["total"], saved["fitness"]])
        self.refill(everyone.store.columns[self.name], values)

    def _arrays_moved(self) -> None:
        arrays = self.arrays
        self._genomes = Haplotypes(self._pool, arrays["bounds"], arrays["bits"], self._common)
        known = self._common_positions, self._genomes, self._fixed_copies
        self._for_births = *known, arrays["count"], arrays["values"]
        self._for_values = self._genomes, self._effects, arrays["sex"], arrays["values"]
        self._words = arrays["bits"].shape[2]

    def _set_division(self, common: Array, fixed: Array) -> None:
        """Say which rows are the common mutations, in order of position, and which the fixed."""
        self._common, self._fixed = common, fixed
        records = self.table.records(common), self.table.records(fixed)
        self._effects = common_effects(*records, is_diploid=self.genome._is_diploid)
        self._common_positions = binned(records[0]["position"], self.genome._bases)
        self._fixed_copies = records[1]["ploidy"].sum(axis=0, dtype=np.int64)
        self._cost = 10 + common.size / 10
        self._arrays_moved()

    def _divide(self, held: Array) -> None:
        """Sort the mutations anew into rare, common and fixed."""
        counts, copies = self.counts(held)
        is_fixed = (counts == copies) & (counts > 0)
        is_fixed[self._fixed] = True
        is_common = (counts >= -(-2 * held.size // _COMMON_AT)) & ~is_fixed
        common = self.table.in_order(np.flatnonzero(is_common).astype(ROW))
        fixed = np.flatnonzero(is_fixed).astype(ROW)
        if fixed.size > self._fixed.size or not np.array_equal(common, self._common):
            listed = int(counts.sum(where=~(is_common | is_fixed), dtype=np.int64))
            self._adopt(held, self._recoded(self._genomes, held, common, fixed, listed), fixed)
        segregating = int(counts.sum(where=~is_fixed, dtype=np.int64))
        self._work_left = max(_WORK_FOR_A_COPY * (segregating + held.size), _LEAST_WORK)

    def _recoded(
        self, old: Haplotypes, slots: Array, common: Array, dropped: Array, listed: int
    ) -> Haplotypes:
        """Return some slots as slots 1, 2, …, with other common mutations and `listed` entries."""
        sites, shape = np.full(self.table.size, -1, np.int32), (1 + slots.size, 2)
        sites[common], sites[dropped] = np.arange(common.size), -2
        check_room_to_carry(4 * listed + slots.size * common.size // 4)
        bounds, positions = np.zeros((1 + slots.size, 3), np.int64), self.table.arrays.positions
        bits = np.zeros((*shape, -(-common.size // 64)), np.uint64)
        new = Haplotypes(with_room(_NO_ROWS, listed), bounds, bits, common)
        of_bits, cost = sites[old.common], 10.0 + old.common.size / 4
        over_rows(
            kernel.recode_bits, slots.size, old.bits, slots, of_bits, bits, cost=cost, unit=64
        )
        kernel.recode_lists(old, slots, positions, sites, as_words(of_bits == -1), new)
        return new

    def _with_fixed(self, slots: Array) -> Haplotypes:
        """Return some slots as slots 1, 2, …, with bits for the fixed mutations too."""
        common, genome = self.table.in_order(np.union1d(self._common, self._fixed)), self.genome
        bounds = gather(self.arrays["bounds"], slots)
        listed = int((bounds[:, 2] - bounds[:, 0]).sum())
        new = self._recoded(self._genomes, slots, common, _NO_ROWS, listed)
        is_held = genome._is_held[:, :, genome._chromosome_at(self.table.arrays.positions[common])]
        new.bits[1:] |= as_words(is_held & np.isin(common, self._fixed))[self.arrays["sex"][slots]]
        return new

    def _adopt(self, held: Array, new: Haplotypes, fixed: Array) -> None:
        """Go on with everyone's recoded genomes, and with these fixed mutations."""
        arrays = {key: gather(self.arrays[key], held) for key in ("count", "sex")}
        arrays["values"] = np.column_stack([self.evaluated(at, held) for at in (TOTAL, FITNESS)])
        self._filled = new.pool.size
        if self._filled <= self._pool.size:  # whose pages are in memory already
            self._pool[: self._filled] = new.pool
        else:
            self._pool = new.pool
        self._set_division(new.common, fixed)
        self.refill(held, arrays | {"bounds": new.bounds[1:], "bits": new.bits[1:]})

    def _sweep(self, held: Array) -> None:
        """Drop the rows of the table that nobody carries."""
        is_kept = self.counts(held)[0] > 0
        is_kept[self._common] = is_kept[self._fixed] = True
        numbers = self.table.keep(is_kept)
        self._common, self._fixed = numbers[self._common], numbers[self._fixed]
        self._compact(held, 0, numbers)
        # Often enough to keep the table small, but a sweep also reads every list.
        new_rows = max((self.table.size - self._fixed.size) // 2, (self._filled + held.size) // 8)
        self._sweep_at = self.table.size + max(new_rows, _LEAST_NEW_ROWS)

    def _compact(self, held: Array, more: int, numbers: Array = _NO_ROWS) -> None:
        """Drop the lists of the dead, and leave room for `more` entries. Rows may get `numbers`."""
        bounds, pool = self.arrays["bounds"], self._pool
        # Sorting each start with its slot in the low bits is several times quicker than argsort.
        bits = len(bounds).bit_length()
        in_order = (np.sort(bounds[held, 0] << bits | held) & (1 << bits) - 1).astype(ROW)
        self._filled = size = kernel.gather_lists(pool, bounds, in_order, numbers, pool)
        wanted = max(2 * size + 2 * more, _LEAST_POOL)
        if not wanted <= pool.size <= 8 * wanted:
            check_room_to_carry(5 * wanted)
            self._pool = with_room(pool[:size], wanted + wanted // 4)
        self._arrays_moved()
