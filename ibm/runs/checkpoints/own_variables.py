"""The variables that a user's model changes outside `tick.state`: saved, and brought to a start.

A variable that was only filled in may be a memory, or a cache of what follows from the model's
settings. Under the same settings both are brought. Under others it is refused, as a cache would be
stale, and a memory must not be lost.
"""

import collections
import contextlib
import copy
import dis
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from ibm.core.user_code import is_our_module, names_in
from ibm.errors import InputError
from ibm.io.prose import listed
from ibm.runs.checkpoints.values import Decoder, Encoder
from ibm.runs.recipes.slots import Holder, holders_in
from ibm.runs.recipes.variables import digest_of_variable
from kernels.runtime.compiling import Array

# How a variable has changed: in the first tick alone, by being filled in later, or otherwise.
KINDS = SET_UP, FILLED_IN, MEMORY = "set up", "filled in", "memory"
_MOST_ENTRIES = 200  # a longer dict is one value
_COLLECTIONS = (set, collections.deque)
_READING_ANY_ATTRIBUTE = {"getattr", "vars", "dict", "asdict", "model_dump", "__dict__"}
_LOOKING_UP = {"get", "setdefault", "KeyError"}

Digest = int | dict[str, Any] | None  # by entry for a dict, and None for None
Digests = dict[tuple[str, str], Digest]  # by holder and name


class OwnVariables:
    """Follows the variables of a model. Make it before the model runs."""

    def __init__(self, model: Any, package: str) -> None:
        self._model, self._package = model, package
        self._as_built = _digests(holders_in(model, package)[0], package)
        self._after_a_tick: Digests | None = None
        self._ticks = 0
        self._kinds: dict[tuple[str, str], str] = {}

    def go_on_from(self, saved: Mapping[str, Any] | None) -> None:
        """Take over how the variables had changed by a checkpoint."""
        for each in saved["changed"] if saved else ():
            self._kinds[each["holder"], each["name"]] = each["kind"]
        self._ticks += saved is not None

    def after_a_tick(self) -> None:
        self._ticks += 1
        if self._after_a_tick is None:
            self._after_a_tick = _digests(holders_in(self._model, self._package)[0], self._package)

    def save(self, state: Mapping[str, Any], arrays: list[Array]) -> dict[str, Any]:
        """Return what has changed since the model was built, as JSON, and add to `arrays`."""
        holders, code = holders_in(self._model, self._package)
        encoder, changed, settings = Encoder(), [], []
        encoder.arrays = arrays
        in_state = {id(each): key for key, each in state.items() if _is_mutable(each)}
        for place, now in _digests(holders, self._package).items():
            (label, name), built = place, self._as_built.get(place)
            if now == built and place not in self._kinds:
                settings.append([label, name, now])
                continue
            value = holders[label].values[name]
            entry: dict[str, Any] = {"holder": label, "name": name}
            entry["kind"] = self._kind(place, now, code)
            if entry["kind"] != MEMORY and built is not None and _is_ours(value):
                settings.append([label, name, built])  # it has only gained caches
                continue
            if id(value) in in_state:
                entry |= {"kind": MEMORY, "in_state": encoder.encode(in_state[id(value)], name)}
            else:
                with contextlib.suppress(InputError):  # only a start that needs it is refused
                    Encoder().encode(plain := _plain(value), name)
                    entry["value"] = encoder.encode(plain, name)
                    entry["as_built"] = _unchanged_entries(built, now)
                    entry["is_a_collection"] = plain is not value
            changed.append(entry)
        return {"package": self._package, "changed": changed, "settings": settings}

    def _kind(self, place: tuple[str, str], now: Digest, code: list[types.CodeType]) -> str:
        first = (self._after_a_tick or {}).get(place)
        if now != first:
            has_grown = (
                isinstance(first, dict) and isinstance(now, dict) and first.items() <= now.items()
            )
            is_filled = first is None or (has_grown and _is_looked_up(place[1], code))
            kind = FILLED_IN if is_filled else MEMORY
        elif self._ticks > 1:
            kind = SET_UP
        else:  # one tick does not show what goes on changing
            kind = FILLED_IN
        return max(kind, self._kinds.get(place, SET_UP), key=KINDS.index)


class SavedVariables:
    """The variables of a checkpoint, which any number of models may take over."""

    def __init__(self, saved: Mapping[str, Any], arrays: list[Array]) -> None:
        self.saved, decoder = saved, Decoder(arrays)
        self._changed = [
            each | {key: decoder.decode(each[key]) for key in ("value", "in_state") if key in each}
            for each in saved["changed"]
        ]

    def bring(self, model: Any, state: Mapping[str, Any]) -> None:
        """Give a model's variables the saved values. Those that it lacks are passed over."""
        if not self._changed:
            return
        package = self.saved["package"]
        holders, code = holders_in(model, package)
        wanted = [
            (each, holder)
            for each in copy.deepcopy(self._changed)
            if (holder := holders.get(each["holder"]))
            and (holder.takes_new or each["name"] in holder.values)
        ]
        # The model builds again what its first tick built, unless a flag says that it has done so.
        if any(each["kind"] == SET_UP and not _is_held(each) for each, _ in wanted):
            wanted = [
                (each, holder)
                for each, holder in wanted
                if each["kind"] != SET_UP or not isinstance(each.get("value", True), bool)
            ]
        used = {name for each in code for name in (*names_in(each), *each.co_freevars)}
        others = [
            holder.wording.format(name)
            for label, name, digest in self.saved["settings"]
            if (holder := holders.get(label)) and name in holder.values
            if name in used or not holder.takes_new or used & _READING_ANY_ATTRIBUTE
            if _digest(holder.values[name], package) != digest
        ]
        _check(wanted, others)
        for each, holder in wanted:
            name = each["name"]
            if "in_state" in each:
                holder.put(name, state[each["in_state"]])
            else:
                holder.put(name, _updated(holder.values.get(name), each["value"], each["as_built"]))


def _check(wanted: list[tuple[dict[str, Any], Holder]], other_settings: list[str]) -> None:
    remedy = (
        "If it is a memory, keep it in tick.state, as numbers, lists, dicts or arrays. If it is a "
        "cache, use functools.cache. If it is a record, keep it in an observer. Draw chance from "
        "tick.random. Then run the start again."
    )
    lost = [
        holder.wording.format(each["name"])
        for each, holder in wanted
        if not _is_held(each) or (each.get("is_a_collection") and each["name"] not in holder.values)
    ]
    if lost:
        raise InputError(
            f"The start's model changed {listed(lost, most=4)} as it ran, and a checkpoint cannot "
            f"hold such a value. {remedy}"
        )
    unclear = [at.wording.format(each["name"]) for each, at in wanted if each["kind"] != MEMORY]
    if unclear and other_settings:
        raise InputError(
            f"The start's model filled in {listed(unclear, most=4)} as it ran, and this model "
            f"differs in {listed(other_settings, most=4)}, so that may be out of date. {remedy}"
        )


def _is_held(entry: Mapping[str, Any]) -> bool:
    return "value" in entry or "in_state" in entry


def _is_ours(value: Any) -> bool:
    return is_our_module(type(value).__module__)


def _is_mutable(value: Any) -> bool:
    return isinstance(value, list | dict | np.ndarray)


def _is_looked_up(name: str, code: list[types.CodeType]) -> bool:
    """Return whether some code that uses a name asks if a key is there, as a cache's does."""
    return any(
        _LOOKING_UP & {*each.co_names}
        or any(step.opname == "CONTAINS_OP" for step in dis.get_instructions(each))
        for each in code
        if name in (*each.co_names, *each.co_freevars, *each.co_varnames)
    )


def _digests(holders: Mapping[str, Holder], package: str) -> Digests:
    return {
        (label, name): _digest(value, package)
        for label, holder in holders.items()
        for name, value in holder.values.items()
    }


def _digest(value: Any, package: str, depth: int = 3) -> Digest:
    if isinstance(value, dict) and depth and len(value) <= _MOST_ENTRIES:
        return {repr(key): _digest(each, package, depth - 1) for key, each in value.items()}
    return None if value is None else digest_of_variable(value, package)


def _unchanged_entries(built: Digest, now: Digest) -> dict[str, Any]:
    """Return a dict's keys as a tree, in which True marks a value that is still as it was built."""
    if not (isinstance(built, dict) and isinstance(now, dict)):
        return {}
    shared = [key for key in built if key in now]
    return {k: built[k] == now[k] or _unchanged_entries(built[k], now[k]) for k in shared}


def _plain(value: Any) -> Any:
    if isinstance(value, _COLLECTIONS):
        return list(value)
    return dict(value) if isinstance(value, dict) and type(value) is not dict else value


def _updated(own: Any, saved: Any, unchanged: Any) -> Any:
    """Return a saved value, put into the model's own object, which other names may share.

    An entry of a dict that the start never changed is a setting, and stays the new model's.
    """
    if unchanged is True:
        return own
    if isinstance(own, dict) and isinstance(saved, dict):
        entries = {
            key: _updated(own[key], each, unchanged.get(repr(key), {})) if key in own else each
            for key, each in saved.items()
        }
        own.clear()
        for key, each in entries.items():
            own[key] = each
    elif isinstance(own, (list, *_COLLECTIONS)) and isinstance(saved, list):
        own.clear()
        own.update(saved) if isinstance(own, set) else own.extend(saved)
    elif _is_alike(own, saved):
        own[...] = saved
    else:
        return saved
    return own


def _is_alike(own: Any, saved: Any) -> bool:
    are_arrays = isinstance(own, np.ndarray) and isinstance(saved, np.ndarray)
    return bool(
        are_arrays and own.flags.writeable and (own.shape, own.dtype) == (saved.shape, saved.dtype)
    )
