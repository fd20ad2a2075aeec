"""Find the variables that a model's own code can reach, and take a digest of each.

They are those of closures, globals and the attributes of a user's objects and classes. A checkpoint
holds none of them, so a run can go on from one only if they are as they were when it was saved.
"""

import collections
import copyreg
import functools
import gc
import io
import os
import sys
import types
from collections.abc import Collection, Iterable, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from ibm.core.user_code import closure_of, is_our_module, is_users_module, names_in
from ibm.runs.digests import digest_of

SETTINGS = "a setting of the model"  # the name for all that our own objects hold

# A value, with the name of the variable that it counts towards. With None it counts towards none,
# and is only searched for a user's code. Bytes are marks of the walk's own, such as a type's name.
Part = tuple[str | None, Any]

_NUMBERS = (bool, int, float, complex, types.NoneType)
_FUNCTIONS = (types.FunctionType, types.MethodType, functools.partial)
_CACHED_FUNCTION = type(functools.cache(id))
# Packages whose objects change as a run goes, and never change its results.
_BYSTANDERS = {"logging", "threading", "_thread", "tqdm", "rich", "weakref", "_abc", "typing"}
_PARTS_OF_A_RUN = {"RunState", "Store", "Context", "Group"}
_VIEWS_OF_A_TICK = {"Tick", "Population"}
_MOST_NAMES = 10_000  # a longer list holds data, and no names of files
_CACHES_OF_A_RASTER = ("_values", "shared")


def digests_of(
    model: Any, recipes_package: str, *, settings: bool = False, in_state: Collection[int] = ()
) -> dict[str, int]:
    """Return a digest of each variable, which is the same in any process.

    With `settings`, the arguments of the built-in steps and maps count too. That is only for a
    model that has not run, as they gain caches. `in_state` has the ids of what `tick.state` holds.
    """
    digests: dict[str, int] = collections.defaultdict(int)
    roots = [(SETTINGS if settings else None, each) for each in (*model.observers, model)]
    for name, leaf in _Walk(recipes_package, in_state).leaves(roots):
        if name is not None:
            is_a_path = isinstance(leaf, str) and os.path.isabs(leaf)  # noqa: PTH117
            # Only a path's last part counts, since a project may move.
            digests[name] = digest_of(PurePath(leaf).name if is_a_path else leaf, digests[name])
    return dict(digests)


def reachable_from(roots: Iterable[Any], recipes_package: str) -> list[Any]:
    """Return each object that some can reach, in an order that any build of a model shares."""
    walk = _Walk(recipes_package)
    collections.deque(walk.leaves([(None, each) for each in roots]), maxlen=0)
    return list({id(each): each for _, each in walk._seen.values()}.values())


def digest_of_variable(value: Any, recipes_package: str) -> int:
    """Return a digest of one value. A user's functions and objects count only by their kind."""
    is_code = isinstance(value, (type, types.ModuleType, _CACHED_FUNCTION, *_FUNCTIONS))
    kind = type(value)
    is_plain_object = is_users_module(kind.__module__, recipes_package) and not _has_a_base(kind)
    if is_code or is_plain_object or kind is types.SimpleNamespace:
        return digest_of(_label(value))
    leaves = _Walk(recipes_package).leaves([("it", value)])
    return functools.reduce(lambda d, leaf: digest_of(leaf, d), (b for a, b in leaves if a), 0)


def texts_in(roots: Iterable[Any], recipes_package: str) -> tuple[set[str], set[str]]:
    """Return the texts and paths that some functions can reach, and the names that they use."""
    texts, names = set(), set()
    walk = _Walk(recipes_package, most_items=_MOST_NAMES)
    for _, leaf in walk.leaves([("", each) for each in roots]):
        if isinstance(leaf, str):
            texts.add(leaf)
        elif isinstance(leaf, _Name):
            names.add(leaf.decode().partition(".")[0])
    return texts, names


class _Name(bytes):
    """The name of a module, or one that some code uses."""


class _Walk:
    """A search through all that some objects can reach, down to numbers, texts and arrays."""

    def __init__(
        self, recipes_package: str, in_state: Collection[int] = (), most_items: int = sys.maxsize
    ) -> None:
        self._package, self._in_state, self._most_items = recipes_package, in_state, most_items
        # Each object is held, so that its id is not used again.
        self._seen: dict[tuple[int, int], tuple[bytes, Any]] = {}
        self._counts: collections.Counter[str | None] = collections.Counter()

    def leaves(self, roots: list[Part]) -> Iterator[Part]:
        waiting = roots[::-1]
        while waiting:
            name, value = waiting.pop()
            if isinstance(value, (*_NUMBERS, str, bytes, range, np.generic, np.dtype)):
                yield name, value
            elif isinstance(value, PurePath):
                yield name, str(value)
            elif type(value) is tuple:
                waiting += [*self._items(name, value)][::-1]
            else:
                mark, is_new = self._mark_of(name, value)
                yield name, mark
                if not is_new or _is_an_open_file(value):
                    continue
                if isinstance(value, np.ndarray) and not value.dtype.hasobject:
                    yield name, value
                    waiting.append((name, getattr(value, "_mask", None)))
                    continue
                try:
                    waiting += [*self._parts_of(name, value)][::-1]
                except Exception:  # looking at a strange object must not stop a run
                    yield name, _unknown()

    def _mark_of(self, name: str | None, value: Any) -> tuple[bytes, bool]:
        """Return a mark that tells this object from the others, and whether it is newly met."""
        is_code = isinstance(value, type | types.ModuleType | types.FunctionType)
        is_own = is_code or self._is_users(type(value))  # whose variables have their own names
        key = id(value), 0 if is_own else {None: 1, SETTINGS: 2}.get(name, 3)
        if key in self._seen:
            return self._seen[key][0], False
        label = _label(value) if is_code else type(value).__name__ if is_own else name
        self._counts[label] += 1
        mark = f"{label} {self._counts[label]} {id(value) in self._in_state}"
        self._seen[key] = mark.encode(errors="replace"), value
        return self._seen[key][0], True

    def _parts_of(self, name: str | None, value: Any) -> Iterable[Part]:
        kind = type(value)
        if kind in (list, dict, set, frozenset):
            return self._items(name, value)
        if isinstance(value, np.ndarray):
            return [(name, value.shape), (name, value.ravel().tolist())]
        if isinstance(value, types.ModuleType):
            return self._of_a_module(value)
        if isinstance(value, type):
            return self._of_a_class(value)
        if isinstance(value, _FUNCTIONS):
            return self._of_a_function(name, value)
        if isinstance(value, property | functools.cached_property | staticmethod | classmethod):
            holders = ("fget", "fset", "func", "__func__")
            return [(name, getattr(value, each, None)) for each in holders]
        if str(kind.__module__).startswith("numba.") and hasattr(value, "py_func"):
            return [(name, value.py_func)]
        if kind is _CACHED_FUNCTION:
            return self._of_a_cached_function(name, value)
        if any(is_our_module(each.__module__) for each in kind.__mro__) and not _has_a_base(kind):
            return self._of_ours(name, value)
        if name in (None, SETTINGS) and (callable(value) or self._is_users(kind)):
            name = kind.__name__
        return () if name is None else self._of_any_object(name, value)

    def _items(self, name: str | None, values: Collection[Any]) -> Iterator[Part]:
        yield name, b"%s of %d" % (type(values).__name__.encode(), len(values))
        if len(values) > self._most_items:
            return
        if isinstance(values, dict):
            values = [each for pair in values.items() for each in pair]
        elif isinstance(values, set | frozenset):
            values = sorted(values, key=repr)
        if all(type(each) in _NUMBERS for each in values):
            yield name, b"" if name is None else repr(values).encode()
        else:
            yield from ((name, each) for each in values)

    def _of_a_module(self, module: types.ModuleType) -> Iterator[Part]:
        yield None, _Name(module.__name__.encode(errors="replace"))
        if is_users_module(module.__name__, self._package):
            yield from ((key, each) for key, each in vars(module).items() if key[:2] != "__")

    def _of_a_class(self, kind: type) -> Iterator[Part]:
        for each in filter(self._is_users, kind.__mro__):
            for key, value in vars(each).items():
                if isinstance(value, _FUNCTIONS):
                    yield None, value
                elif key[:2] != "__" and not isinstance(value, types.MemberDescriptorType):
                    yield f"the class attribute {each.__name__}.{key}", value

    def _of_a_function(self, name: str | None, function: Any) -> Iterator[Part]:
        if isinstance(function, types.MethodType):
            yield from [(name, function.__func__), (name, function.__self__)]
            return
        if isinstance(function, functools.partial):
            if name in (None, SETTINGS) and not is_our_module(_module_of(function.func)):
                name = f"an argument of {_label(function.func)}"
            yield name, (function.func, function.args, function.keywords)
            return
        module, code = function.__globals__.get("__name__"), function.__code__
        held = closure_of(function) | {
            "a default": (function.__defaults__, function.__kwdefaults__)
        }
        yield None, _Name(str(module).encode(errors="replace"))
        if is_our_module(module):
            yield from ((name, each) for each in held.values())
            return
        if is_users_module(module, self._package):
            constants = [each for each in code.co_consts if isinstance(each, (*_NUMBERS, str))]
            yield name, (code.co_code, ascii((code.co_names, constants)).encode())  # which lambda
            held |= {key: each for key, each in vars(function).items() if key[:2] != "__"}
            yield from self._of_code(code, function.__globals__)
        yield from ((f"{key} in {function.__name__}", each) for key, each in held.items())

    def _of_code(self, code: types.CodeType, namespace: dict[str, Any]) -> Iterator[Part]:
        names = names_in(code)
        if code.co_name != "write":  # an observer's files are no inputs
            yield None, _texts_in(code)
        for key in sorted(namespace.keys() if "globals" in names else names):
            yield None, _Name(key.encode(errors="replace"))
            if key in namespace and (key[:2] != "__" or key == "__file__"):
                yield key, namespace[key]
            elif key in sys.modules and key != "__main__":  # imported inside the function
                yield None, sys.modules[key]

    def _of_a_cached_function(self, name: str | None, function: Any) -> Iterator[Part]:
        """Yield the function, and what its cache holds that may change: a list or a generator."""
        yield name, function.__wrapped__
        if not is_users_module(_module_of(function), self._package):
            return
        cached = [each for each in gc.get_referents(function) if each is not vars(function)]
        if function.cache_parameters()["maxsize"] is None:
            cached = [each for held in cached if type(held) is dict for each in held.values()]
        for each in cached:
            is_random = "random" in type(each).__module__
            if isinstance(each, list | dict | set) or is_random or self._is_users(type(each)):
                yield f"the cache of {function.__name__}", each

    def _of_ours(self, name: str | None, value: Any) -> Iterator[Part]:
        """Yield the attributes of one of our objects, or of a user's subclass of ours."""
        kind = type(value)
        ours = {each.__name__ for each in kind.__mro__ if is_our_module(each.__module__)}
        if ours & _VIEWS_OF_A_TICK and name != SETTINGS:
            yield name, _unknown()
        if ours & (_PARTS_OF_A_RUN | _VIEWS_OF_A_TICK):
            return
        named = set()
        if is_users := self._is_users(kind):
            yield None, kind
            named = self._names_in_methods(kind)
        is_built_in_observer = "Observer" in ours and len(ours) > 1  # which saves itself
        for key, each in attributes_of(value).items():
            is_cache = isinstance(getattr(kind, key, None), functools.cached_property)
            if is_users and (key in named or ours <= {"Observer"}):
                yield f"{kind.__name__}.{key}", each
            elif is_cache or ("Raster" in ours and key in _CACHES_OF_A_RASTER):
                continue
            else:
                yield None if is_built_in_observer else name, each

    def _of_any_object(self, name: str, value: Any) -> Iterator[Part]:
        """Yield what pickling an object would keep. Nothing is pickled."""
        kind = type(value)
        if str(kind.__module__).partition(".")[0] in _BYSTANDERS or value is np.random.mtrand._rand:
            return
        if self._is_users(kind) and not _has_a_base(kind):
            yield from [(None, kind), (name, dict(sorted(attributes_of(value).items())))]
            return
        try:
            reduce = copyreg.dispatch_table.get(kind)  # as for NumPy's and SciPy's functions
            parts = value.__reduce_ex__(4) if reduce is None else reduce(value)
        except Exception:
            is_output = isinstance(value, io.IOBase) and (value.closed or not value.readable())
            is_a_source = hasattr(value, "close") and not isinstance(value, Iterator)
            if not (is_output or is_a_source or name == SETTINGS):
                yield name, _unknown()
            return
        if not isinstance(parts, str):
            parts = (*parts[:3], *(list(each or ()) for each in parts[3:5]))
        yield from [(None, kind), (name, parts)]

    def _is_users(self, kind: type) -> bool:
        return is_users_module(kind.__module__, self._package)

    def _names_in_methods(self, kind: type) -> set[str]:
        members = [
            each for base in filter(self._is_users, kind.__mro__) for each in vars(base).values()
        ]
        return set().union(
            *(names_in(each.__code__) for each in members if hasattr(each, "__code__"))
        )


def _has_a_base(kind: type) -> bool:
    """Return whether a class derives from a library's or a built-in one, which may hold more."""
    modules = {each.__module__ for each in kind.__mro__[1:-1]} - {"abc", "typing"}
    return any(not is_our_module(each) and not is_users_module(each, "") for each in modules)


def _is_an_open_file(value: Any) -> bool:
    """Return whether a value only shows a file, which is checked as an input."""
    if isinstance(value, np.memmap):
        return value.mode == "r"
    package = str(type(value).__module__).partition(".")[0]
    return package in ("netCDF4", "h5py") or isinstance(value, np.lib.npyio.NpzFile)


def attributes_of(value: Any) -> dict[str, Any]:
    state = object.__getstate__(value)
    if isinstance(state, tuple):  # with slots
        return {**(state[0] or {}), **state[1]}
    return dict(state) if isinstance(state, dict) else {}


def _texts_in(code: types.CodeType) -> tuple[Any, ...]:
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    constants = [each for each in code.co_consts if isinstance(each, str | tuple)]
    return (*constants, *(_texts_in(each) for each in inner if each.co_name != "write"))


def _label(value: Any) -> str:
    return str(getattr(value, "__name__", type(value).__name__)).rpartition(".")[2]


def _module_of(value: Any) -> str | None:
    return getattr(value, "__module__", None)


def _unknown() -> bytes:
    """Return a mark that never repeats, for a value that cannot be looked into."""
    return os.urandom(8)
