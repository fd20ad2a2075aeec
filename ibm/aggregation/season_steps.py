"""The steps of a network's season, drawn for each individual."""

from typing import Any

import numpy as np

from ibm.aggregation.crowding import NodeCrowding
from ibm.aggregation.outlines import Outlines, in_each_season
from ibm.aggregation.season_regions import SeasonRegions
from ibm.core.context import Context
from ibm.core.tick import Tick, context_of
from ibm.errors import InputError
from ibm.networks.arrays import sum_by
from ibm.networks.conditions import RateRows
from ibm.networks.layout import SHARE_TOLERANCE, Immigrants, States
from ibm.networks.network import SeasonalNetwork
from ibm.networks.rates import Rates
from ibm.networks.surroundings import Census, Surroundings
from ibm.networks.whole_animals import whole_immigrants
from kernels.demography.seasonal import NONE, draw_classes, draw_fates, draw_flights
from kernels.rows.columns import EVERY_ROW, ROW
from kernels.rows.repeating import repeated, repeats_of
from kernels.runtime.compiling import Array
from kernels.runtime.threads import over_rows

# Births are drawn for this many mothers at a time, so that their working arrays stay small.
_MOTHERS_AT_ONCE = 1 << 22
_MOST_SURVIVAL = 10_000
_BY_STATE = np.zeros(0, np.int64)
_HISTORY, _SEEDS = "network history", "network seeds"


class SeasonSteps:
    """The founders of a network's individuals, and the three steps of each season."""

    def __init__(
        self,
        network: SeasonalNetwork,
        scale: float,
        outlines: Outlines,
        crowding: NodeCrowding | None,
    ) -> None:
        self._layout, self._changes = network.layout, network.changes
        self._scale, self.crowding = scale, crowding
        # The seed of the random years, where they must be those of another run.
        self.years_seed: int | None = None
        by_season = in_each_season(outlines, network.seasons)
        sizes = len(network.classes), len(network.routes)
        places = {each: SeasonRegions(each, network.nodes, *sizes) for each in outlines.values()}
        self._by_season = [places[each] for each in by_season]
        for season, stage in enumerate(self._layout.stages):
            needed = self._layout.stages[season - 1].moves.destination
            if season == 0:
                needed = np.append(needed, stage.arrivals.node[self._layout.start > 0])
            if stage.immigrants is not None:
                needed = np.append(needed, stage.immigrants.count.rows.node)
            if (lacking := needed[self._by_season[season].region_of[needed] < 0]).size:
                node = lacking[0]
                raise InputError(
                    f"The node {network.nodes[node]!r} has no region in the season "
                    f"{network.seasons[season]!r}. Add one of that name."
                )

    def founders(self, tick: Tick) -> dict[str, Array]:
        context = context_of(tick)
        states, wanted = self._layout.stages[0].arrivals, self._layout.start * self._scale
        context.run.make_room(wanted.sum())
        counts = np.floor(wanted + context.random.random(wanted.size)).astype(np.int64)
        return self._newcomers(context, 0, states, counts)

    def _newcomers(
        self, context: Context, season: int, states: States | RateRows, counts: Array
    ) -> dict[str, Array]:
        """Return the columns of so many individuals in each state."""
        size, places = int(counts.sum()), self._by_season[season]
        x, y = np.full(size, np.nan), np.full(size, np.nan)
        regions = np.repeat(places.region_of[states.node], counts)
        places.settle(context.key("site"), (np.arange(size), x, y), regions, np.zeros(size, bool))
        columns = {"x": x, "y": y, "stage": np.repeat(states.cls.astype(np.uint8), counts)}
        if self._layout.names.routes:
            columns["route"] = np.repeat(states.route.astype(np.uint32), counts)
        return columns

    def die_and_breed(self, context: Context) -> None:
        store, around = context.group.store, self._surroundings(context)
        season = around.season
        stage, places = self._layout.stages[season], self._by_season[season]
        states, counts = places.states_of(store, stage.arrivals)
        around.begin(around.year, season, stage.arrivals.by_node_and_class(counts / self._scale))
        history = [each.copy() for each in context.run.state.get(_HISTORY, [])[: around.memory]]
        context.run.state[_HISTORY] = [vars(around.history[0]).copy(), *history]
        if (lacking := stage.without_survival[counts[stage.without_survival] > 0]).size:
            state = lacking[0]
            raise InputError(
                f"{self._where(season, stage.arrivals, state)}: some are here in year "
                f"{around.year}, but no rule says whether they live. Call `survive` or `grow`."
            )
        if self.crowding is not None:
            self.crowding.remember(context, places, stage.arrivals.node[states], self._scale)
        fates = stage.fates
        starts = np.searchsorted(fates.source, np.arange(len(stage.arrivals) + 1))
        [rates], own, _ = self._rates(context, around, [fates.rate], starts, states, counts)
        expected = rates * counts[fates.source] if self.crowding is None else rates
        if expected.sum() > 2 * context.run.max_individuals + 1000:
            context.run.make_room(expected.sum())  # before hours are spent on the draws

        options = (starts, fates.is_birth, stage.departures.cls[fates.target])
        size, keys = store.size, (context.key("fate"), context.key("class"))
        becomes = np.empty(size, np.int16)
        for first in range(0, size, _MOTHERS_AT_ONCE):
            part = slice(first, min(first + _MOTHERS_AT_ONCE, size))
            litters = np.empty(part.stop - first, ROW)
            draws = (states[part], options, rates, own[part], becomes[part])
            ids = store.columns["id"][part]
            over_rows(draw_fates, litters.size, keys[0], ids, *draws, litters, cost=25.0)
            del ids  # or the store could not free that column as it grows
            mothers = _bear(context, litters, first)
            new = slice(store.size - mothers.size, store.size)
            young = (store.columns["id"][new], mothers, *draws, store.columns["stage"][new])
            over_rows(draw_classes, mothers.size, keys[1], *young, cost=10.0)
            del young
        survives = np.ones(store.size, np.bool_)
        survives[:size] = becomes != NONE
        np.copyto(store.columns["stage"][:size], becomes, "unsafe", survives[:size])
        states = becomes = draws = None  # type: ignore[assignment]
        context.group.keep_only(survives)
        if stage.immigrants is not None:
            self._admit(context, around, stage.immigrants)

    def _admit(self, context: Context, around: Surroundings, immigrants: Immigrants) -> None:
        """Add those who enter from outside, at random places in their nodes."""
        with np.errstate(all="ignore"):
            wanted = immigrants.count.for_immigrants(around) * self._scale
        context.run.make_room(wanted.sum())
        counts = whole_immigrants(immigrants, wanted, context.random).astype(np.int64)
        if not counts.any():
            return
        rows = immigrants.count.rows
        columns = self._newcomers(context, around.season, rows, counts)
        if self.crowding is not None:
            columns["crowds"] = np.repeat(self.crowding.met_at(around, rows.node), counts, axis=0)
        context.introduce(columns)

    def fly(self, context: Context) -> None:
        store, around = context.group.store, self._surroundings(context)
        season, columns = around.season, store.columns
        stage, places = self._layout.stages[season], self._by_season[season]
        states, counts = places.states_of(store, stage.departures)
        around.depart(stage.departures.by_node_and_class(counts / self._scale))
        context.run.state[_HISTORY][0]["departing"] = around.history[0].departing
        moves = stage.moves
        starts = np.searchsorted(moves.source, np.arange(len(stage.departures) + 1))
        both = [moves.share, moves.survival]
        (shares, survival), own, entries = self._rates(
            context, around, both, starts, states, counts
        )
        survival = survival * around.after_harvest(np.ones(len(moves.source)))[entries]
        self._check_flights(around, shares, survival, states, counts, starts)

        taken = np.empty(store.size, np.int32)
        draws = (columns["id"], states, starts, shares, survival, own, taken, columns["arriving"])
        over_rows(draw_flights, store.size, context.key("flight"), *draws, cost=15.0)
        following = (season + 1) % len(self._by_season)
        if "route" in columns:
            routes = self._layout.stages[following].arrivals.route[moves.target]
            columns["route"][:] = routes.astype(np.uint32)[taken]
        store.note_moved()
        ahead = self._by_season[following]
        if self.crowding is not None:
            self.crowding.go_home(context, ahead, moves.destination[taken])
            return
        regions = np.take(ahead.region_of[moves.destination], taken, out=states, mode="clip")
        place, is_newborn = (columns["id"], columns["x"], columns["y"]), columns["age"] <= 1
        ahead.settle(context.key("site"), place, regions, is_newborn)

    def arrive(self, context: Context) -> None:
        store = context.group.store
        if store.columns["arriving"].max(initial=0) > 1:  # survival on the way was above 1
            size = store.size
            mothers = _bear(context, np.maximum(store.columns["arriving"], 1).astype(ROW) - 1, 0)
            store.columns["stage"][size:] = store.columns["stage"][mothers]
        context.group.keep_only(store.columns["arriving"] > 0)

    def _surroundings(self, context: Context) -> Surroundings:
        """Rebuild the surroundings from `tick.state`, which is all that a checkpoint holds."""
        seed = context.run.seed if self.years_seed is None else self.years_seed
        around = Surroundings(self._layout, self._changes, seed)
        year, around.season = divmod((context.run.number - 1) // 3, len(self._by_season))
        around.year = year + 1
        # The years that a start lived through, which later years remember, keep its seed.
        earlier, seed_so_far = context.run.state.get(_SEEDS, ([], seed))
        if seed_so_far != seed:
            years_begun = -(-context.run.start_tick // (3 * len(self._by_season)))
            earlier = [*earlier, [seed_so_far, years_begun]]
        around.earlier_seeds, context.run.state[_SEEDS] = earlier, (earlier, seed)
        around.history.extend(Census(**each) for each in context.run.state.get(_HISTORY, []))
        return around

    def _rates(
        self,
        context: Context,
        around: Surroundings,
        wanted: list[Rates],
        starts: Array,
        states: Array,
        counts: Array,
    ) -> tuple[list[Array], Array, Any]:
        """Return the rates, where each individual's own rates begin, and the rule of each rate."""
        with np.errstate(all="ignore"):  # a bad rate is refused later, by node and class
            if self.crowding is None:
                return [each.for_states(around, counts) for each in wanted], _BY_STATE, slice(None)
            options = np.diff(starts)[states]
            own, rows = np.cumsum(options) - options, np.repeat(np.arange(states.size), options)
            entries = (starts[states] - own)[rows] + np.arange(rows.size)
            stage = self._layout.stages[around.season]
            nodes = (stage.arrivals if len(wanted) == 1 else stage.departures).node[states]
            places = self._by_season[around.season]
            felt = self.crowding.felt_by(context, rows, places, nodes, self._scale)
            return [each.for_individuals(around, entries, felt) for each in wanted], own, entries

    def _check_flights(
        self,
        around: Surroundings,
        shares: Array,
        survival: Array,
        states: Array,
        counts: Array,
        starts: Array,
    ) -> None:
        stage = self._layout.stages[around.season]
        if self.crowding is None:
            states = np.flatnonzero(counts)
            sums = stage.share_sums(shares)[states]
        else:
            rows = np.repeat(np.arange(states.size), np.diff(starts)[states])
            sums = sum_by(rows, shares, states.size)
        if (is_wrong := np.abs(sums - 1) > SHARE_TOLERANCE).any():
            wrong = np.argmax(is_wrong)
            raise InputError(
                f"{self._where(around.season, stage.departures, states[wrong])}: the shares "
                f"leaving sum to {sums[wrong]:.9g} in year {around.year}, not 1. Count those who "
                "stay as a move to the same node."
            )
        if survival.max(initial=0) > _MOST_SURVIVAL:
            raise InputError(
                f"Survival on the way is {survival.max():.4g} in year {around.year}, and "
                f"individuals allow at most {_MOST_SURVIVAL:,}. Write it as births at a node."
            )

    def _where(self, season: int, states: States, state: int) -> str:
        where = states.node[state], states.cls[state], states.route[state]
        return self._layout.names.place(season, *where)


def _bear(context: Context, litters: Array, first: int) -> Array:
    """Add the litters of the rows from `first` on. Returns each mother's place among them."""
    repeats = repeats_of(litters)
    context.run.make_room(repeats.total)
    mothers = repeated(EVERY_ROW, repeats)
    if repeats.total:
        context.bear(mothers + ROW(first), None)
    return mothers
