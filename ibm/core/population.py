"""Individuals as a user's step sees them."""

from typing import Any

import numpy as np

from ibm.core.column_access import EACH_ONCE, check_can_change, read_column, write_column
from ibm.core.context import Context
from ibm.core.group import AlignedGroups, Group
from ibm.core.movement import movement_in_a_run
from ibm.core.sampling import sampled_places, unless_a_column
from ibm.core.species import FEMALE
from ibm.core.store import Store
from ibm.core.views import refuse_as_places
from ibm.core.who import FLAG, checked_flags
from ibm.errors import InputError, unknown_name
from kernels.rows.columns import EVERY_ROW, NOBODY, ROW, gather, greatest, least
from kernels.rows.repeating import parents_of_young
from kernels.rows.selecting import rows_where
from kernels.runtime.buffers import empty
from kernels.runtime.compiling import Array


class Population:
    """A species, or a group within it. Each column is an attribute: a NumPy array to read or set.

    The columns are `id`, `x`, `y`, `age` (in ticks), `sex` and `stage` if the species has them, and
    its own. Rows change places between steps; `id` is what stays. `len(group)` counts them.
    `group["age"]` is a column, `group[flags]` the individuals whose flag is true, and
    `group[places]` the individuals at those places, who may repeat.

    Get one from `tick.population` or `tick.select`.

    Example:
        >>> def step(tick):
        ...     western = tick.population[tick.population.x < 5]
        ...     western.x += 3
        >>> three = ibm.Sites([1, 2, 9], [5, 5, 5])
        >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), three, [step]).run(1)
        >>> run.individuals().x.tolist()
        [4.0, 5.0, 9.0]
    """

    __slots__ = ("_context",)
    _context: Context

    def __init__(self, context: Context) -> None:
        _set_context(self, context)

    def __len__(self) -> int:
        return self._context.group.size

    def __getitem__(self, name: Any) -> Any:
        if type(name) is np.ndarray and name.dtype is FLAG:
            return self.where(name)
        if not isinstance(name, str):
            return self._part(name)
        self._check_has(name)
        return self.__getattr__(name)

    def __getattr__(self, name: str) -> Any:
        if name == "_context":  # as while it is copied
            raise AttributeError(name)
        context = self._context
        group = context.group
        if name not in group.store.columns:
            if name.startswith("_"):
                raise AttributeError(name)
            self._check_has(name)
        if group.was_killed:
            raise InputError(
                f"In the step {context.draws.step}, a group's {name} is read after its kill(), "
                "when it holds nobody. Read what you need first, and kill last."
            )
        if group.alignment is not None:
            group.alignment.note_use(group, context.draws.step)
        return read_column(context, name)

    def __setitem__(self, name: str, values: Any) -> None:
        if not isinstance(name, str):
            raise InputError(
                "Assign to a column of those individuals, as in group[flags].food = 0."
            )
        self.__setattr__(name, values)

    def __setattr__(self, name: str, values: Any) -> None:
        if name not in self._context.group.store.columns:
            self._check_has(name)
        write_column(self._context, name, values)

    def __repr__(self) -> str:
        store = self._context.group.store
        return f"<{len(self):,} {store.species.name}: {', '.join(store.columns)}>"

    def where(self, condition: Any) -> "Population":
        """Return the group of individuals for whom a flag is true.

        Args:
            condition: An array with True or False for each, or one for all.
        """
        context = self._context
        flags = checked_flags(condition, (group := context.group).size, "where")
        if group.alignment is not None:
            return self._at(rows_where(flags))
        return Population(Context(context.run, group.where(flags), context.draws))

    @unless_a_column
    def sample(self, count: int, weight: Any = None) -> "Population":
        """Return a group of some individuals drawn at random, one after another, each at most once.

        If the species has a column called `sample`, `group.sample` is that column, and this method
        is `ibm.Population.sample(group, count)`.

        Args:
            count: How many to draw. If there are fewer, all are drawn.
            weight: Each draw is in proportion to it: a column's name, a map, a function of a tick,
                or one value for each. Nobody of weight 0 is drawn. Default None, 1 for all.

        Example:
            >>> def harvest(tick):
            ...     tick.population.sample(15).kill()
            >>> model = ibm.Model(ibm.World((0, 0, 10, 10)), ibm.Uniform(count=40), [harvest])
            >>> model.run(3).census.n.tolist()
            [25, 10, 0]
        """
        return self._at(sampled_places(self._context, count, weight))

    def kill(self, condition: Any = True) -> None:
        """Remove, at once, those for whom a flag is true.

        Args:
            condition: An array with True or False for each, or one for all. Default True, everyone.

        Example:
            >>> def step(tick):
            ...     tick.population.kill(tick.population.x < 5)
            >>> three = ibm.Sites([1, 2, 9], [5, 5, 5])
            >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), three, [step]).run(1)
            >>> run.individuals().x.tolist()
            [9.0]
        """
        group = self._writable()
        if condition is True:
            group.keep_only(np.zeros(group.size, np.bool_))
        else:
            group.keep_only(~checked_flags(condition, group.size, "kill"))
        group.was_killed = condition is True and group.rows is not None

    def move(self, dispersal: Any) -> None:
        """Move everyone once, within the world's boundary.

        Args:
            dispersal: How: a kernel, an `ibm.Dispersal` or an `ibm.Walk`.
        """
        group = self._writable()
        movement = movement_in_a_run(dispersal, self._context.run, group.store)
        if group.has_repeats:
            raise InputError(f"This group holds someone twice, so it cannot move. {EACH_ONCE}")
        movement.move(self._context, group)

    def bear(self, litters: Any, *, fathers: "Population | None" = None) -> "Population":
        """Give each individual some young where it stands.

        Args:
            litters: A whole number of young for all, or one for each.
            fathers: A group with one for each of these mothers. Default None: the young are clones.

        Returns:
            The young, as a group.

        Example:
            >>> def step(tick):
            ...     young = tick.population.bear(2)
            ...     young.move(ibm.Gaussian(1))
            >>> three = ibm.Sites([1, 2, 9], [5, 5, 5])
            >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), three, [step]).run(1)
            >>> run.census.n.tolist()
            [9]
        """
        context, group, counts = self._context, self._writable(), np.asarray(litters)
        size = group.size
        is_whole = counts.dtype.kind in "biu" and not (counts.size and least(counts) < 0)
        if counts.shape not in ((), (1,), (size,)) or not (is_whole or not counts.size):
            raise InputError(
                f"Litters are whole numbers of 0 or more, one for all or for each of the "
                f"{size:,} mothers: try tick.random.poisson(mean, len(mothers))."
            )
        if counts.size and (most := greatest(counts)) > context.run.max_individuals and size:
            context.run.make_room(most)  # before it could overflow
        (of_each := empty(size, ROW))[...] = counts
        rows = EVERY_ROW if fathers is not None or group.rows is None else group.rows
        dams, sires = parents_of_young(rows, EVERY_ROW, of_each, context.run.make_room)[0], None
        if fathers is not None:
            dams, sires = group.in_store(dams), self._rows_of_fathers(fathers, dams)
        return Population(Context(context.run, context.bear(dams, sires), context.draws))

    def add(self, x: Any, y: Any, **columns: Any) -> "Population":
        """Add newcomers to the species from outside, without parents.

        Args:
            x: Their x, in the world's units.
            y: Their y.
            **columns: The values of any other columns but `id`, for all or for each. The rest start
                as founders' do.

        Returns:
            The newcomers, as a group.

        Example:
            >>> def step(tick):
            ...     tick.population.add([4, 6], [1, 1], age=7)
            >>> three = ibm.Sites([1, 2, 9], [5, 5, 5])
            >>> run = ibm.Model(ibm.World((0, 0, 10, 10)), three, [step]).run(1)
            >>> run.individuals().age.tolist()
            [0, 0, 0, 7, 7]
        """
        context, given = self._context.about(self._writable()), {"x": x, "y": y, **columns}
        store = context.group.store
        store.note_placed(first_id=store.next_id)
        return Population(context.about(context.introduce(given)))

    def _part(self, key: Any) -> "Population":
        refuse_as_places(key)
        size = len(self)
        places = np.arange(size)[key] if isinstance(key, slice) else np.asarray(key)
        if places.dtype == np.bool_:
            return self.where(places)
        if places.ndim != 1 or (places.size and places.dtype.kind not in "iu"):
            raise InputError(
                "A group is indexed by a column's name, by a flag for each individual, or by a "
                "list of whole numbers, as in group[[0]] or group[np.argsort(group.age)]."
            )
        if places.size and not -size <= int(places.min()) <= int(places.max()) < size:
            raise InputError(
                f"A group of {size:,} has no places from {places.min()} to {places.max()}. Give "
                "places in the group, not ids; tick.linked follows ids."
            )
        return self._at((places.astype(np.int64) % max(size, 1)).astype(ROW), may_repeat=True)

    def _at(self, places: Array, may_repeat: bool = False) -> "Population":
        context = self._context
        part = (group := context.group).at(places, may_repeat)
        if group.alignment is not None:
            group.alignment.note_part(group, places, part, context.draws.step)
        return Population(Context(context.run, part, context.draws))

    def _rows_of_fathers(self, fathers: "Population", places: Array) -> Array:
        store = self._context.group.store
        if not isinstance(fathers, Population) or fathers._context.group.store is not store:
            raise InputError(f"fathers must be a group of {store.species.name}, not {fathers!r}.")
        if len(fathers) != len(self):
            raise InputError(
                f"There are {len(fathers):,} fathers for {len(self):,} mothers. Give two aligned "
                "groups, as choose() and tick.linked do, and take the same part of both."
            )
        for group in (self._context.group, fathers._context.group):
            if group.alignment is not None:
                group.alignment.note_use(group, self._context.draws.step)
        dams, sires = (each._context.group.in_store(places) for each in (self, fathers))
        sex = store.columns.get("sex")
        if sex is not None and not ((sex[dams] == FEMALE) & (sex[sires] != FEMALE)).all():
            raise InputError(
                "Mothers must be female and fathers male. Pair them with of=ibm.Who(sex='female') "
                "and among=ibm.Who(sex='male')."
            )
        return sires

    def _writable(self) -> Group:
        check_can_change(self._context.group)
        return self._context.group

    def _check_has(self, name: str) -> None:
        if name not in (columns := self._context.group.store.columns):
            raise unknown_name("column", name, columns)


_set_context = vars(Population)["_context"].__set__  # since `__setattr__` writes columns


def aligned_populations(
    context: Context, of: Group, store: Store, rows: Array, are_distinct: bool = False
) -> tuple[Population, Population]:
    """Pair each member of `of` with its row of a store, leaving out those who have NOBODY."""
    places = rows_where(rows != NOBODY)
    own, others = of.at(places), Group(store, gather(rows, places), may_repeat=not are_distinct)
    return aligned(context, own, others)


def aligned(context: Context, own: Group, others: Group) -> tuple[Population, Population]:
    """Return two new groups whose rows belong together, as a user's function sees them."""
    AlignedGroups(own, others)
    run, draws = context.run, context.draws
    return Population(Context(run, own, draws)), Population(Context(run, others, draws))
