"""The values of a run's noises. They need a seed and a world, but no individuals."""

import itertools
import math
import weakref
from collections.abc import Iterable
from typing import Any

from ibm.core.user_code import Instances
from ibm.errors import InputError
from ibm.seeds import steps_remembered
from ibm.space.random_field import RandomField
from ibm.space.terrain import Terrain
from kernels.runtime.streams import generator_of, key_of
from maps.map import Map

# A noise's name, or its number if it has none; then its scale and its memory.
Series = tuple[str | int, float | None, float]
Moment = tuple[int, Any]  # a tick, and the standard normal number or array of that tick
_serials = itertools.count()
# The order in which noises were made; first those that came from another process. It is kept apart
# from them, so that a model has the same digest each time it is built.
_ORDER: "weakref.WeakKeyDictionary[NoiseSettings, tuple[bool, int]]" = weakref.WeakKeyDictionary()


class NoiseSettings:
    """The checked arguments of an `ibm.Noise`."""

    def __init__(self, sd: float, scale: float | None, memory: float, name: str | None) -> None:
        self.sd, self.scale, self.memory, self.name = sd, scale, memory, name
        _ORDER[self] = True, next(_serials)

    def __getstate__(self) -> tuple[dict[str, Any], int]:
        return vars(self), _ORDER[self][1]

    def __setstate__(self, state: tuple[dict[str, Any], int]) -> None:
        vars(self).update(state[0])
        _ORDER[self] = False, state[1]


class RandomYears:
    """Each noise of one run as a first-order autoregression, worked out only when it is read."""

    def __init__(self, seed: int, terrain: Terrain) -> None:
        self._seed, self._terrain, self._serial = seed, terrain, (True, next(_serials))
        self._numbers: dict[NoiseSettings, int] = {}  # of the noises that have no name
        self._restored: dict[Series, Moment] = {}
        self._latest: dict[Series, Moment] = {}
        self._fields: dict[float, RandomField] = {}
        self._maps: dict[Series, tuple[int, Map]] = {}

    def value(self, noise: NoiseSettings, tick: int) -> float | Map:
        """Return a noise's number or map in a tick."""
        series = noise.name or self._number_of(noise), noise.scale, noise.memory
        if noise.scale is None:
            return noise.sd * float(self._normals(series, tick))
        if series not in self._maps or self._maps[series][0] != tick:
            field = self._field(noise.scale)
            self._maps[series] = tick, field.map_from(self._normals(series, tick))
        return self._maps[series][1] * noise.sd

    def save(self, tick: int, model_parts: Iterable[Any]) -> dict[str, Any]:
        """Return what later ticks depend on. `model_parts` hold the model's noises."""
        read = {each[:2] for each in self._latest}
        unread = [each for each in self._restored if each[:2] not in read]
        known = [*self._latest, *unread]
        unnamed = _unnamed_in(model_parts) if self._numbers else []
        return {
            "tick": tick,
            "series": [[*each, self._normals(each, tick)] for each in known],
            "unnamed": [[repr(each), self._numbers.get(each)] for each in unnamed],
        }

    def restore(self, saved: dict[str, Any], model_parts: Iterable[Any]) -> None:
        """Go on from what `save` returned, perhaps with another seed and another model."""
        for name, scale, memory, normals in saved["series"]:
            self._restored[name, scale, memory] = saved["tick"], normals
        # The order of first use may differ from here on, so those in use keep their numbers.
        before, now = saved["unnamed"], _unnamed_in(model_parts) if saved["unnamed"] else []
        if len(before) == len(now):
            pairs = [(noise, number) for noise, (_, number) in zip(now, before, strict=True)]
        else:
            waiting = {text: [n for t, n in before if t == text] for text, _ in before}
            pairs = [(each, waiting[repr(each)].pop(0)) for each in now if waiting.get(repr(each))]
        self._numbers = {noise: number for noise, number in pairs if number is not None}

    def _number_of(self, noise: NoiseSettings) -> int:
        if noise not in self._numbers:
            if _ORDER[noise] > self._serial:
                raise InputError(
                    f"{noise!r} was made while the model ran, so it would be another noise each "
                    "time. Make it once, before the model, or give it a name."
                )
            taken = set(self._numbers.values())
            self._numbers[noise] = next(n for n in itertools.count(1) if n not in taken)
        return self._numbers[noise]

    def _field(self, scale: float) -> RandomField:
        if scale not in self._fields:
            self._fields[scale] = RandomField(self._terrain, scale)
        return self._fields[scale]

    def _normals(self, series: Series, tick: int) -> Any:
        name, scale, memory = series
        shape = None if scale is None else self._field(scale).shape
        known = self._latest.get(series)
        if known is None or known[0] > tick:  # a run goes back if no release follows extinction
            known = self._carried_over(series, shape)
        oldest = tick - steps_remembered(memory)
        if known is None or known[0] < oldest:
            known = max(oldest, 0), self._draw(name, max(oldest, 0), shape)
        normals, fresh = known[1], math.sqrt(1 - memory**2)
        for each in range(known[0] + 1, tick + 1):
            normals = memory * normals + fresh * self._draw(name, each, shape)
        self._latest[series] = tick, normals
        return normals

    def _carried_over(self, series: Series, shape: tuple[int, int] | None) -> Moment | None:
        """Return the last value before a start or a checkpoint, even if the memory has changed."""
        for each in (series, *self._restored):
            moment = self._restored.get(each) if each[:2] == series[:2] else None
            if moment is not None and (shape is None or moment[1].shape == shape):
                return moment
        return None

    def _draw(self, name: str | int, tick: int, shape: tuple[int, int] | None) -> Any:
        key = key_of(self._seed, tick, "noise", name, shape is None)
        return generator_of(key).standard_normal(shape)


def _unnamed_in(model_parts: Iterable[Any]) -> list[NoiseSettings]:
    """Return a model's noises that have no name, in the order in which they were made."""
    found = [each for each in Instances(NoiseSettings, model_parts).found if each.name is None]
    return sorted(found, key=_ORDER.__getitem__)
