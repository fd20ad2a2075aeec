"""A step: something that happens to some individuals in some ticks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ibm.core.community import Community
from ibm.core.context import Context
from ibm.core.rates import describe_call
from ibm.core.species import Species
from ibm.core.store import FEW
from ibm.core.tick import Tick
from ibm.core.who import Who, as_who, is_everyone
from ibm.errors import InputError

When = Callable[[Tick], Any] | None
# What does a whole step for few individuals, or returns False with nothing done.
AtOnce = Callable[[], bool] | None


class Rule:
    """A step as the engine runs it. `shown` holds the arguments that printing the model shows."""

    acts_on_nobody = False  # whether it is applied even to an empty group

    def __init__(self, name: str, who: Who | str | None, when: When, **shown: Any) -> None:
        if not (when is None or callable(when)):
            raise InputError(
                "`when` is ibm.Every(12, at=5), or a function such as lambda tick: tick.number > 9."
            )
        self.name, self.who, self.when, self.shown = name, as_who("who", who), when, shown
        self._is_for_everyone = is_everyone(self.who)
        self.sorts_rows = type(self).arrange is not Rule.arrange

    def __repr__(self) -> str:
        shown = self.shown | {"who": None if self.who == Who() else self.who, "when": self.when}
        return describe_call(self.name, **shown).removesuffix("()")

    def check(self, community: Community) -> Species:
        """Refuse, before the run, what cannot work in this model. Return the step's species."""
        return community.species_of(self.who, community.first)

    def is_due(self, context: Context) -> bool:
        answer = self.when is None or self.when(context.tick())
        if answer is None or isinstance(answer, bool | np.bool_):
            return bool(answer)
        raise InputError(
            f"The `when` of {self.name} must return True or False, not {type(answer).__name__}. "
            "Give a comparison, or ibm.Every(12, at=5). To choose individuals, use `who`."
        )

    def run_if_due(self, context: Context, at_once: AtOnce) -> bool:
        """Run the step if it is due, and return whether it was. The context is a whole species."""
        if self.when is not None and not self.is_due(context):
            return False
        store = context.group.store
        if at_once is not None and not store.positions_unchecked:
            if store.alive is not None:
                store.remove_dead()
            if 0 < store.size <= FEW and at_once():
                return True
        if self.sorts_rows:
            self.arrange(context)
        if self._is_for_everyone:
            if store.alive is not None:
                store.remove_dead()
            if store.size or self.acts_on_nobody:
                self.apply(context)
        elif (group := context.select(self.who)).size or self.acts_on_nobody:
            self.apply(Context(context.run, group, context.draws))
        return True

    def prepare(self, context: Context) -> AtOnce:
        """Return what does this step for few individuals, if it is of a usual kind."""
        return None

    def arrange(self, context: Context) -> None:
        """Sort the rows for this step's neighbour search, before any of them is selected."""

    def apply(self, context: Context) -> None:
        raise NotImplementedError


class UsersRule(Rule):
    """The rule that calls a user's function."""

    acts_on_nobody = True

    def __init__(self, function: Callable[[Any], Any], who: Who | str | None, when: When) -> None:
        if not callable(function) or isinstance(function, type):
            raise InputError(
                f"{function!r} is not a step. Give a function of a tick, or a built-in step with "
                "its arguments, such as ibm.Survive(0.9)."
            )
        super().__init__(getattr(function, "__name__", type(function).__name__), who, when)
        self.function = function

    def apply(self, context: Context) -> None:
        self.function(Tick(context))


class Step:
    """A function of a tick, limited to some individuals and some ticks.

    A plain function in a model's steps is a `Step` for everyone, always. Every built-in step takes
    `who` and `when` too.

    Args:
        function: It is given an `ibm.Tick`, whose `population` is those who meet `who`. It is
            called even if nobody does.
        who: An `ibm.Who` or a species' name. Default None, all of the first species.
        when: An `ibm.Every`, or a function of a tick that returns True or False. Default None,
            every tick.

    Example:
        >>> def cull(tick):
        ...     tick.population[:10].kill()
        >>> step = ibm.Step(cull, when=ibm.Every(2))
        >>> model = ibm.Model(ibm.World((0, 0, 10, 10)), ibm.Uniform(count=50), [step])
        >>> model.run(4).census.n.tolist()
        [50, 40, 40, 30]
    """

    def __init__(
        self, function: Callable[[Tick], Any], *, who: Who | str | None = None, when: When = None
    ) -> None:
        self._rule: Rule = UsersRule(function, who, when)

    def __repr__(self) -> str:
        return repr(self._rule)


class BuiltInStep(Step):
    """The public face of one of our own rules."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule


def rule_of(step: Step) -> Rule:
    return step._rule
