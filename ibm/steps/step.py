"""A step: something that happens to some individuals in some ticks."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.errors import InputError
from ibm.individuals.species import Species
from ibm.individuals.who import Who, as_who
from maps.raster import Map

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick

When = Callable[["Tick"], Any] | None


class Step:
    """A function of a tick, limited to those `who` and to the ticks `when` a function is true.

    A plain function in a model's steps is a `Step` for everyone, always. Every built-in step takes
    `who` and `when` too.
    """

    def __init__(
        self, function: "Callable[[Tick], Any]", *, who: Who | str | None = None, when: When = None
    ) -> None:
        if not callable(function) or isinstance(function, type):
            raise InputError(
                f"{function!r} is not a step. Give a function of a tick, or a built-in step with "
                "its arguments, such as ibm.Survive(0.9)."
            )
        if not (when is None or callable(when)):
            raise InputError(
                "`when` is ibm.Every(12, at=5), or a function such as lambda tick: tick.number > 9."
            )
        self._function, self._who, self._when = function, as_who("who", who), when
        self._name: str = getattr(function, "__name__", type(function).__name__)
        self._shown: dict[str, Any] = {}

    def __repr__(self) -> str:
        shown = self._shown | {"who": None if self._who == Who() else self._who, "when": self._when}
        listed = [f"{name}={describe(value)}" for name, value in shown.items() if value is not None]
        return f"{self._name}({', '.join(listed)})" if listed else self._name

    def _check(self, model: "Model") -> Species:
        """Refuse, before the run, what cannot work in this model. Returns the step's species."""
        return self._who._check(model, model.species[0])

    def _arrange(self, tick: "Tick") -> None:
        """Sort the rows for this step's neighbour search, before any of them is selected."""

    def _is_due(self, tick: "Tick") -> bool:
        answer = self._when is None or self._when(tick)
        if answer is None or isinstance(answer, bool | np.bool_):
            return bool(answer)
        raise InputError(
            f"The `when` of {self._name} must return True or False, not {type(answer).__name__}. "
            "Give a comparison, or ibm.Every(12, at=5). To choose individuals, use `who`."
        )

    def _run(self, tick: "Tick") -> None:
        self._arrange(tick)
        if self._who._is_everyone:
            tick._selection.store.remove_dead()
            self._function(tick)
        else:
            self._function(tick._about(self._who._select(tick)))


class BuiltInStep(Step):
    def __init__(self, who: Who | str | None, when: When, **shown: Any) -> None:
        super().__init__(self._apply_to_any, who=who, when=when)
        self._name, self._shown = type(self).__name__, shown

    def _apply_to_any(self, tick: "Tick") -> None:
        if tick._selection.size:
            self._apply(tick)

    def _apply(self, tick: "Tick") -> None:
        raise NotImplementedError


def describe(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, Map):
        return "Map({:.3g} to {:.3g})".format(*value._range())
    if isinstance(value, tuple):
        return " × ".join(map(describe, value))
    return getattr(value, "__name__", None) or repr(value)
