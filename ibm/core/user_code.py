"""Tell a user's code from ours and from libraries, and look through it without calling it."""

import contextlib
import dis
import functools
import itertools
import random
import sys
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ibm.installation import OUR_PACKAGES, is_installed

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_PLAIN = (str, bytes, int, float, np.ndarray, np.generic, types.NoneType)
_MOST_ITEMS = 1000  # a longer list or dict is data
# Instructions that some versions of Python put between loading a function and calling it.
_PADDING = ("PRECALL", "PUSH_NULL")


class UserCode:
    """The user's functions, and the random generators, that can be reached from some objects."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.code: list[types.CodeType] = []
        self.generators: list[Any] = []
        self._own_packages: set[str] = set()  # of the model's own functions, even if installed
        seen: dict[int, Any] = {}
        waiting = [(each, True) for each in roots]
        while waiting:
            value, is_given_to_us = waiting.pop()
            if isinstance(value, _PLAIN) or id(value) in seen:
                continue
            seen[id(value)] = value
            owner = _package_of(value if isinstance(value, types.FunctionType) else type(value))
            if is_given_to_us and callable(value) and owner not in ("numpy", "scipy", "builtins"):
                self._own_packages.add(owner)
            is_ours = owner in OUR_PACKAGES or owner == "builtins"
            waiting += [(each, is_given_to_us and is_ours) for each in self._parts_of(value)]

    def mentions(self, name: str) -> bool:
        """Return whether any function uses an attribute or a global of this name."""
        return any(name in code.co_names or name in code.co_consts for code in self.code)

    def unseeded_generator_in(self) -> str | None:
        """Return the name of a function that calls `default_rng()` with no seed, if any does."""
        for code in (each for each in self.code if "default_rng" in each.co_names):
            steps = [each for each in dis.get_instructions(code) if each.opname not in _PADDING]
            for one, following in itertools.pairwise(steps):
                if (one.argval, following.opname, following.arg) == ("default_rng", "CALL", 0):
                    return code.co_name
        return None

    def _parts_of(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if issubclass(kind, _GENERATORS):
            self.generators.append(value)
        elif kind is types.FunctionType:
            return self._used_by(value)
        elif kind in (types.MethodType, types.BuiltinMethodType):
            return value.__self__, getattr(value, "__func__", None)
        elif kind is functools.partial:
            return value.func, value.args, value.keywords
        elif issubclass(kind, dict | list | tuple | set | frozenset):
            items = value.values() if issubclass(kind, dict) else value
            return items if len(value) <= _MOST_ITEMS else ()
        elif issubclass(kind, type):
            return [
                part
                for base in value.__mro__
                if self._is_users(base)
                for part in vars(base).values()
            ]
        elif kind in (staticmethod, classmethod, property):
            return [getattr(value, "__func__", None), getattr(value, "fget", None)]
        elif kind.__dictoffset__ and not issubclass(kind, types.ModuleType):
            attributes = object.__getattribute__(value, "__dict__")
            if _package_of(kind) == "ibm" or self._is_users(kind):
                return [kind, *attributes.values()]
            return [attributes.get("__wrapped__")]  # as of a cached or a compiled function
        return ()

    def _used_by(self, function: types.FunctionType) -> list[Any]:
        """Return the values that a function holds or names, and note its code if it is a user's."""
        held = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        held += closure_of(function).values()
        if not self._is_users(function):
            return held
        self.code += _with_inner(function.__code__)
        names = names_in(function.__code__)
        held += [function.__globals__.get(name) for name in names]
        modules: set[types.ModuleType] = set()
        for each in held:  # which grows as we go
            if type(each) is types.ModuleType and each not in modules:
                modules.add(each)
                if each is random or self._is_users(each):
                    held += [vars(each).get(name) for name in names]
        return held

    def _is_users(self, value: Any) -> bool:
        package = _package_of(value)
        # A package without an __init__.py counts, as the bundled recipes are one once installed.
        is_bare = getattr(sys.modules.get(package), "__file__", "") is None
        return is_users_module(package, package if is_bare or package in self._own_packages else "")


class Instances(UserCode):
    """Collects the instances of a class that can be reached from some objects."""

    def __init__(self, kind: type, roots: Iterable[Any], *, looks_inside: bool = True) -> None:
        self._kind, self._looks_inside = kind, looks_inside
        self.found: list[Any] = []
        super().__init__(roots)

    def _parts_of(self, value: Any) -> Iterable[Any]:
        if issubclass(type(value), self._kind):
            self.found.append(value)
            if not self._looks_inside:
                return ()
        return super()._parts_of(value)


def is_our_module(name: str | None) -> bool:
    return str(name).partition(".")[0] in OUR_PACKAGES


def is_users_module(name: str | None, own_package: str) -> bool:
    """Return whether a module is a user's. Those of `own_package` are, even if it is installed."""
    package = str(name).partition(".")[0]
    if package in OUR_PACKAGES:
        return False
    if package in (own_package, "__main__"):
        return True
    module = sys.modules.get(package)
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    if place is None:
        return package not in sys.stdlib_module_names and not package.startswith("_cython")
    return not _is_installed(place)


def closure_of(function: types.FunctionType) -> dict[str, Any]:
    """Return the variables that a function takes from the functions around it, by name."""
    held = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            held[name] = cell.cell_contents
    return held


def names_in(code: types.CodeType) -> set[str]:
    """Return the globals and attributes that some code uses, with its inner functions."""
    return {name for each in _with_inner(code) for name in each.co_names}


def _package_of(value: Any) -> str:
    """Return the top-level package of a module, a class or a function."""
    name = value.__name__ if type(value) is types.ModuleType else value.__module__
    return name.partition(".")[0] if isinstance(name, str) else ""


@functools.cache
def _is_installed(place: str) -> bool:
    return is_installed(Path(place))


def _with_inner(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from _with_inner(each)
