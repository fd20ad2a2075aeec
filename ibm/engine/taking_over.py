"""Put the individuals of a start into a new run, whose model may differ."""

import contextlib
import copy
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.core.column_values import keepers_of
from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.species import has_open_shape, layout_of, stored_layout_of
from ibm.core.store import Store
from ibm.engine.start import SavedSpecies, Start, meaning_of
from ibm.errors import InputError
from ibm.io.prose import listed
from kernels.demography.fates import bernoulli
from kernels.rows.columns import ROW
from kernels.runtime.compiling import Array

if TYPE_CHECKING:
    from ibm.engine.simulation import Simulation

_PLAIN = {"kind": "Column"}


def take_over(run: "Simulation", start: Start) -> None:
    """Copy a start into a run that has nobody yet. New columns are left to `fill_new_columns`."""
    if missing := [name for name in start.species if name not in run.stores]:
        raise InputError(
            f"The start has the species {listed(missing)}, and this model has "
            f"{listed(list(run.stores))}. Species are matched by name, so give the model each of "
            "the start's. To be rid of one, kill it in a step."
        )
    _check_coordinates(run, start)
    run.number = run.start_tick = start.tick
    run.state = _copy_of_state(start.state)
    if start.variables is not None:
        start.variables.bring(run.model, run.state)
    run.linked_species = copy.deepcopy(start.linked_species)
    run.earlier_draws = copy.deepcopy(start.earlier_draws)
    if start.random_years is not None:
        run.random_years.restore(start.random_years, run.parts)
    everyone = sum(len(each.columns["id"]) for each in start.species.values())
    if everyone > run.max_individuals:
        raise InputError(
            f"The start has {everyone:,} individuals, and the limit is {run.max_individuals:,}. "
            "Raise --max-individuals, or use fewer --workers."
        )
    for name, saved in start.species.items():
        store = run.stores[name]
        outline = start.outline["species"][name] if start.outline else _plain_outline(store, saved)
        _check_meanings(store, saved, outline["meanings"])
        _load(store, saved, outline["stages"])
        _check_places(store)
        run.fit_limit_to(store)
        for column, how in outline["draws"].items():
            earlier = run.earlier_draws.setdefault(f"{name}.{column}", [])
            earlier.append([int(saved.next_id), start.seed, how])


def fill_new_columns(context: Context, saved: SavedSpecies) -> None:
    """Give everyone the starting values of the columns that the start lacks."""
    store = context.group.store
    if "sex" in store.columns and "sex" not in saved.columns:
        store.columns["sex"][:] = bernoulli(context.key("sex"), store.columns["id"], 0.5)
    everyone = Group(store, np.arange(store.size, dtype=ROW))
    context.give_starting_values(everyone, [*saved.columns, *saved.kept])


@contextlib.contextmanager
def as_at_the_census(run: "Simulation", start: Start | None) -> Iterator[None]:
    """Take back, for a block, the ageing that followed the start's last census."""
    stores = [run.stores[name] for name in start.species] if start and start.tick else []
    for store in stores:
        store.before_writing("age")[:] -= 1
    try:
        yield
    finally:
        for store in stores:
            store.before_writing("age")[:] += 1


def _copy_of_state(state: dict[str, Any]) -> dict[str, Any]:
    """Copy `tick.state`. What cannot be copied, such as an open file, is shared."""
    copies: dict[str, Any] = {}
    seen: dict[int, Any] = {}
    for key, value in state.items():
        try:
            copies[key] = copy.deepcopy(value, seen)
        except TypeError:
            copies[key] = value
    return copies


def _check_coordinates(run: "Simulation", start: Start) -> None:
    theirs, ours = (start.outline or {}).get("crs"), run.terrain.crs
    if theirs and ours and theirs != ours.srs and not ours.equals(theirs, ignore_axis_order=True):
        raise InputError(
            "The start's world has other coordinates than this model's, so its x and y would mean "
            "other places. Read the new world's map with like= the start's map."
        )


def _plain_outline(store: Store, saved: SavedSpecies) -> dict[str, Any]:
    """Return the outline of a start that recorded none, unless it has codes or genes."""
    columns = {name: each for name, each in store.species.columns.items() if name in saved.columns}
    meanings = {name: meaning_of(each, store.species) for name, each in columns.items()}
    if saved.kept or "stage" in saved.columns or any(each != _PLAIN for each in meanings.values()):
        raise from_format_1("stages and genes")
    return {"stages": [], "meanings": meanings, "draws": {}}


def from_format_1(what: str) -> InputError:
    return InputError(
        f"The start's checkpoint is from spatial-ibm 0.1, which did not describe its {what}. Run "
        "it on for one tick, with `ibm resume DIR --ticks N --checkpoint-every N`, and then start "
        "from it."
    )


def _check_meanings(store: Store, saved: SavedSpecies, meanings: dict[str, Any]) -> None:
    species = store.species
    if missing := [name for name in [*saved.columns, *saved.kept] if name not in store.columns]:
        how = {"sex": "sexes=True", "stage": "their stages"}
        raise InputError(
            f"In the start, the {species.name} have {listed(missing)}, which this model lacks. "
            f"Columns are matched by name, so declare the species with "
            f"{how.get(missing[0], f'the column {missing[0]}')} here too."
        )
    for name, was in meanings.items():
        now = meaning_of(species.columns[name], species)
        if different := next((words for words in now if was.get(words) != now[words]), None):
            raise InputError(
                f"The column {name} of the {species.name} differs from the start's in its "
                f"{different}: {now[different]!s:.80} here, and {was.get(different)!s:.80} there. "
                "Declare it as the start did. For something new, add a column after the others."
            )


def _load(store: Store, saved: SavedSpecies, stages: list[str]) -> None:
    size, species = len(saved.columns["id"]), store.species
    columns = {
        name: np.zeros((size, *shape), kind)
        for name, (kind, shape) in stored_layout_of(species).items()
        if name not in saved.columns or name in store.keepers
    }
    for name in saved.columns.keys() - store.keepers.keys():
        columns[name] = _converted(store, name, saved.columns[name])
    if stages and stages != list(map(str, species.stages)):
        columns["stage"] = _renumbered(store, columns["stage"], stages)
    store.load(columns, saved.next_id)
    for name, keeper in keepers_of(store).items():
        try:
            if name in saved.kept:
                keeper.restore(Group(store), copy.deepcopy(saved.kept[name]))
            elif name in saved.columns:
                keeper.adopt(Group(store), saved.columns[name].copy())
        except (ValueError, LookupError) as error:
            raise InputError(
                f"The start does not fit this model ({error}). Declare the column {name} of the "
                f"{species.name} as the start did."
            ) from None


def _converted(store: Store, name: str, values: Array) -> Array:
    """Return a copy of a column in the new model's type, and refuse if that changes a value."""
    kind, shape = layout_of(store.species)[name]
    whose = f"The column {name} of the {store.species.name}"
    if values.shape[1:] != shape and not has_open_shape(store.species.columns.get(name)):
        raise InputError(
            f"{whose} has the shape {shape} for each individual, and in the start "
            f"{values.shape[1:]}. Declare it as the start did."
        )
    with np.errstate(all="ignore"):
        converted = np.array(values, kind, order="C")
    if values.dtype != kind and not np.array_equal(converted, values, equal_nan=True):
        raise InputError(
            f"{whose} is of the type {kind}, which cannot hold the start's values of the type "
            f"{values.dtype}. Declare it as the start did."
        )
    return converted


def _renumbered(store: Store, codes: Array, stages: list[str]) -> Array:
    ours = list(map(str, store.species.stages))
    if missing := [stages[code] for code in np.unique(codes) if stages[code] not in ours]:
        raise InputError(
            f"In the start, some {store.species.name} are in the stage {listed(missing)}, which "
            f"this model lacks. Stages are matched by name, so add it to {ours}."
        )
    return np.array([ours.index(each) if each in ours else 0 for each in stages], np.uint8)[codes]


def _check_places(store: Store) -> None:
    terrain, x, y = store.terrain, store.columns["x"], store.columns["y"]
    is_off = store.is_off_habitat(x, y)
    if is_off.any():
        first = int(is_off.argmax())
        raise InputError(
            f"Of the start's {store.size:,} {store.species.name}, {int(is_off.sum()):,} are "
            f"outside {terrain!r} or on its nodata, such as at ({x[first]:.10g}, {y[first]:.10g}). "
            "Keep the start's world. To take habitat away, give it a capacity or a survival of 0."
        )
