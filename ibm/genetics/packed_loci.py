"""Loci kept as bits, outside the store. A user still sees and changes bytes."""

import weakref
from typing import Any, NamedTuple

import numpy as np

from ibm.core.column_values import values_for_column
from ibm.core.context import Context
from ibm.core.group import Group
from ibm.genetics.columns import GeneticColumn
from ibm.genetics.genotypes import AlleleEffects, Genotypes, as_words
from ibm.genetics.inheritance import Inheritance
from ibm.genetics.slots import GenomeKeeper
from kernels.genetics.alleles import pack
from kernels.rows.columns import gather
from kernels.rows.selecting import rows_where
from kernels.runtime.compiling import Array
from kernels.runtime.threads import over_rows

_MOST_TRAITS = 16  # whose totals are remembered


class _Loan(NamedTuple):
    """Everyone's bytes, which a user may be changing."""

    alleles: Array
    slots: Array
    shuffles: int
    held: "weakref.ref[Array]"  # alive while a user has any view of `alleles`


def shape_in_bits(inheritance: Inheritance) -> tuple[int, int, int]:
    return 2, (inheritance.alleles.count - 1).bit_length(), -(-inheritance.positions.size // 64)


class PackedLoci(GenomeKeeper):
    """The keeper of a column of loci as bits, and of the totals that were asked of them."""

    def __init__(self, name: str, column: GeneticColumn, inheritance: Inheritance) -> None:
        blank = {"genes": np.zeros(shape_in_bits(inheritance), np.uint64)}
        super().__init__(name, inheritance.genome, blank)
        self._column, self._rules, self._kept = column, inheritance, as_words(inheritance.has)
        self._loan: _Loan | None = None
        # By the bytes of some effects: each slot's total, or NaN until it is asked for.
        self._totals: dict[bytes, tuple[AlleleEffects, Array]] = {}

    def genotypes(self, group: Group) -> Genotypes:
        self._settle()
        return self._in(group.read(self.name))

    def totals(self, group: Group, effects: Array) -> Array:
        slots, key = self.genotypes(group).rows, effects.tobytes()
        adder, known = self._totals.pop(key, None) or (AlleleEffects(effects), np.empty(0))
        if known.size < self._capacity:
            known = np.append(known, np.full(self._capacity - known.size, np.nan))
        self._totals = dict(list(self._totals.items())[1 - _MOST_TRAITS :]) | {key: (adder, known)}
        totals = gather(known, slots)
        if (places := rows_where(np.isnan(totals))).size:
            unknown = gather(slots, places)
            known[unknown] = totals[places] = adder.totals(self._in(unknown))
        return totals

    def read(self, group: Group) -> Array:
        return self.genotypes(group).as_bytes()

    def lend(self, everyone: Group) -> Array | None:
        loan, shuffles = self._loan, everyone.store.shuffles
        if loan is None or loan.shuffles != shuffles:
            self.end_loan()
            alleles, slots = self.read(everyone), everyone.read(self.name).copy()
        elif loan.held() is None:
            alleles, slots = loan.alleles, loan.slots
        else:
            return None
        lent = np.asarray(alleles.data)  # every view of this array keeps it alive
        self._loan = _Loan(alleles, slots, shuffles, weakref.ref(lent))
        everyone.store.needs_end_step = True
        return lent

    def end_loan(self) -> None:
        self._settle()
        self._loan = None

    def write(self, group: Group, values: Array) -> None:
        self.end_loan()
        self._pack(values, group.read(self.name))

    def take(self, newcomers: Group) -> Array:
        self.end_loan()
        slots = super().take(newcomers)
        self._forget(slots)
        return slots

    def found(self, context: Context, given: Array | None) -> None:
        column, group = self._column, context.group
        if given is None and column.start != column._found:  # a subclass has its own
            start = column.start(context.tick()) if callable(column.start) else column.start
            given = values_for_column(group.store, self.name, start, group.size)
        slots = self.take(group)
        if given is None:
            self.arrays["genes"][slots] = 0
            self._rules.found(context, self._in(slots), self.arrays["sex"][slots])
        else:
            self._pack(given, slots)

    def bear(self, context: Context, mothers: Array, fathers: Array | None) -> None:
        young, inherit = context.group, self._column.inherit
        parents, slots = self.parents_of(young, mothers, fathers), self.take(young)
        if inherit == self._column._pass_on or not callable(inherit):
            genes, are_clones = self.arrays["genes"], fathers is None
            self._rules.pass_on(context, self.name, genes, parents, are_clones, self._in(slots))
            return
        dams, sires = (
            None if rows is None else context.population(Group(young.store, rows))
            for rows in (mothers, fathers)
        )
        values = inherit(dams, sires, context.random)
        self._pack(values_for_column(young.store, self.name, values, young.size), slots)

    def save(self, everyone: Group) -> dict[str, Any]:
        self._settle()
        return super().save(everyone) | {"loci": self._rules.positions.size}

    def restore(self, everyone: Group, saved: dict[str, Any]) -> None:
        if saved["loci"] != self._rules.positions.size:
            raise ValueError(f"its column {self.name} has {saved['loci']} loci, unlike the model's")
        super().restore(everyone, saved)

    def adopt(self, everyone: Group, values: Array) -> None:
        self._pack(values, self.take(everyone))

    def _in(self, slots: Array) -> Genotypes:
        return Genotypes(self.arrays["genes"], slots, self._rules.positions.size)

    def _settle(self) -> None:
        """Take in what a user has changed. The loan lasts while they hold the array."""
        if (loan := self._loan) is not None:
            self._loan = None
            self._pack(loan.alleles, loan.slots)
            self._loan = None if loan.held() is None else loan

    def _pack(self, values: Array, slots: Array) -> None:
        shape, changed = (slots.size, self._rules.positions.size, 2), np.zeros(slots.size, np.bool_)
        alleles = values if values.shape == shape else np.broadcast_to(values, shape)
        alleles = np.require(alleles, np.uint8, ["C", "W", "E"])
        arguments = alleles, self._kept, self.arrays["sex"], self.arrays["genes"], slots, changed
        highest = max(over_rows(pack, slots.size, *arguments, cost=10 + shape[1] / 4))
        self._forget(slots[changed])
        self._rules.alleles.check(highest, self.name)

    def _forget(self, slots: Array) -> None:
        for _, known in self._totals.values():
            known[slots[slots < known.size]] = np.nan
