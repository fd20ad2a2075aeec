"""New mutations: how many arise, where, and with what effects."""

import math
import numbers
from typing import Any

import numpy as np

from ibm.core.context import Context
from ibm.core.store import Store
from ibm.errors import InputError
from ibm.genetics.genome import Genome
from ibm.genetics.mutation_table import MutationTable
from ibm.genetics.rate_maps import RateMap, checked_rates, total_rate
from kernels.genetics.mutations import MutationRate, add_new, set_effects
from kernels.runtime.calling import call
from kernels.runtime.compiling import Array
from kernels.runtime.keys import restart
from kernels.runtime.streams import generator_of, key_of

_MOST_IN_A_GAMETE = 10_000
_DOUBLE = np.dtype(float)
_NO_MAP = (np.empty(0),) * 3


class MutationSource:
    """The rate, effects and dominance of one column's new mutations."""

    def __init__(self, rate: Any, effect: Any, dominance: Any, genome: Genome) -> None:
        self.genome = genome
        self.rate = checked_rates("rate", rate, tuple(np.ravel(genome.length).tolist()))
        self.mean = total_rate(self.rate, genome._bases)
        if self.mean > _MOST_IN_A_GAMETE:
            raise InputError(
                f"rate={self.rate!r} gives {self.mean:,.0f} mutations in each gamete. It is a rate "
                "for each base, such as 1e-8: divide a gamete's mean by the genome's length."
            )
        is_a_distribution = hasattr(effect, "rvs") or hasattr(effect, "sample")
        if not (_is_finite(effect) or callable(effect) or is_a_distribution):
            raise InputError(
                f"effect={effect!r} cannot be used. Give a finite number, a frozen SciPy "
                "distribution, or a function such as lambda random, n: random.normal(0, 0.1, n)."
            )
        if not (_is_finite(dominance) or callable(dominance)):
            raise InputError(
                f"dominance={dominance!r} cannot be used. Give a finite number, or a function of "
                "the effects."
            )
        self.effect, self.dominance = effect, dominance
        self._is_a_function = callable(effect) and not is_a_distribution
        self.is_neutral = _is_finite(effect) and effect == 0

    def fill_in(self, table: Array, random: np.random.Generator) -> None:
        """Draw the effects and the dominances that are NaN in an array of `MUTATION`."""
        effects, dominances = table["effect"], table["dominance"]
        if (rows := np.flatnonzero(np.isnan(effects))).size:
            effects[rows] = self.effects(random, rows.size)
        _check_finite("effect", effects, effects.size)
        if (rows := np.flatnonzero(np.isnan(dominances))).size:
            given = self.dominance(effects[rows]) if callable(self.dominance) else self.dominance
            dominances[rows] = _as_floats("dominance", given, rows.size)
        _check_finite("dominance", dominances, dominances.size)

    def effects(self, random: np.random.Generator, count: int) -> Array:
        effect = self.effect
        try:
            if self._is_a_function:
                effect = effect(random, count)
            elif hasattr(effect, "rvs"):
                effect = effect.rvs(size=count, random_state=random)
            elif hasattr(effect, "sample"):
                effect = effect.sample(count, rng=random)
        except TypeError as error:
            raise InputError(
                f"effect could not be drawn from ({error}). Give a distribution with its "
                "parameters, or a function of a generator and a count."
            ) from error
        if type(effect) is np.ndarray and effect.dtype is _DOUBLE and effect.shape == (count,):
            return effect.copy()
        values = _as_floats("effect", effect, count)
        if values.size < count and callable(self.effect):
            raise InputError(
                f"The function for effect gave one number for {count:,} mutations. Pass the count "
                "on, as in lambda random, n: random.normal(0, 0.1, n)."
            )
        return values


class MutationDraws:
    """Draws one column's new mutations in one run, in which the column has a name and a number."""

    def __init__(self, source: MutationSource, context: Context, name: str, column: int) -> None:
        self._source, rate = source, source.rate
        self._names = context.run.seed, context.group.store.species.name, name
        arrays = (rate.bases, rate.rates, rate.sums) if isinstance(rate, RateMap) else _NO_MAP
        keys = key_of(*self._names, "count"), key_of(*self._names, "place")
        self._rate = MutationRate(*keys, column, float(source.mean), *arrays)
        self._random = generator_of(keys[0])  # which each birth starts anew
        self._one_effect, self._one_dominance = (
            np.array([each], float) if _is_finite(each) else None
            for each in (source.effect, source.dominance)
        )

    def add_to(
        self, table: MutationTable, store: Store, count: int, sexes: Array, tick: int
    ) -> Array:
        """Add the mutations of a store's last rows. Return each genome's first row, and the end."""
        first_id, first, counts = store.next_id - count, table.size, np.empty(2 * count + 1, int)
        young = first_id, sexes, store.columns["x"], store.columns["y"]
        how = self._rate, self._source.genome._chromosomes, young, (first, table.next_id, tick)
        while (stop := call(add_new, *how, counts, table.arrays)) > table.arrays.positions.size:
            table.make_room(stop)
        if size := stop - first:
            if (effects := self._one_effect) is None:
                restart(self._random, key_of(*self._names, 2 * first_id))
                effects = self._source.effects(self._random, size)
            if (dominances := self._one_dominance) is None:
                each = np.full(size, effects)
                _check_finite("effect", each, size)
                dominances = _as_floats("dominance", self._source.dominance(each), size)
            are_finite, has_gains = call(
                set_effects, first, stop, effects, dominances, table.arrays
            )
            table.has_gains |= has_gains
            if not are_finite:
                _check_finite("effect", effects, size)
                _check_finite("dominance", dominances, size)
        table.size, table.next_id = stop, table.next_id + size
        return counts


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _as_floats(name: str, given: Any, count: int) -> Array:
    """Return one float for all mutations or one for each, in an array of one dimension."""
    values = np.asarray(given)
    if values.dtype.kind not in "biuf" or values.shape not in ((count,), ()):
        raise _unusable(name, count, f"{values.dtype} of shape {values.shape}")
    return np.array(values, float, ndmin=1)


def _check_finite(name: str, values: Array, count: int) -> None:
    if not np.isfinite(values).all():
        raise _unusable(name, count, "NaN or infinity")


def _unusable(name: str, count: int, what: str) -> InputError:
    return InputError(
        f"{name} must give a finite number for each of {count:,} mutations, but gave {what}."
    )
