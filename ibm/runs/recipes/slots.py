"""The places where a user's code holds values, each of which can be read and set."""

import collections
import functools
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ibm.core.user_code import closure_of, is_users_module, names_in
from ibm.runs.recipes.variables import attributes_of, reachable_from


class Holder(NamedTuple):
    """A user's function, object, class or module, with the variables that it has now."""

    values: dict[str, Any]
    put: Callable[[str, Any], None]
    wording: str  # of a variable, whose name takes the place of {}
    takes_new: bool = False  # whether a variable may first be set as the run goes


def holders_in(model: Any, package: str) -> tuple[dict[str, Holder], list[types.CodeType]]:
    """Return the holders that a model's ticks can reach, by labels that any build of it shares.

    The second value is the user's code that was met. Observers count only if a step holds them.
    """
    found: dict[str, Holder] = {}
    counts, code = collections.Counter[str](), []
    module_wide: dict[str, Any] = {}
    namespaces: dict[str, dict[str, Any]] = {}
    for each in reachable_from([model.steps, model.species, model.census, model.until], package):
        if isinstance(each, types.FunctionType | types.ModuleType):
            is_function = isinstance(each, types.FunctionType)
            namespace = each.__globals__ if is_function else vars(each)
            if is_users_module(namespace.get("__name__"), package):
                used = names_in(each.__code__) if is_function else set(namespace)
                if is_function:
                    code.append(each.__code__)
                    namespaces |= dict.fromkeys(used - namespaces.keys(), namespace)
                names = sorted(name for name in used & namespace.keys() if name[:2] != "__")
                namespaces |= {name: namespace for name in names if name not in module_wide}
                module_wide |= {name: namespace[name] for name in names if name not in module_wide}
        for label, holder in _holders_of(each, package):
            counts[label] += 1
            found[f"{label} {counts[label]}"] = holder

    def put(name: str, value: Any) -> None:
        if name in namespaces:
            namespaces[name][name] = value

    # One holder for all modules, since a recipe's file may be copied under another name.
    return found | {"globals": Holder(module_wide, put, "{}", takes_new=True)}, code


def _holders_of(value: Any, package: str) -> Iterator[tuple[str, Holder]]:
    if isinstance(value, functools.partial):
        name = getattr(value.func, "__name__", "a function")
        if is_users_module(getattr(value.func, "__module__", None), package):
            given = {str(at + 1): each for at, each in enumerate(value.args)} | value.keywords
            put = functools.partial(_put_argument, value)
            yield f"arguments of {name}", Holder(given, put, f"the argument {{}} of {name}")
    elif isinstance(value, types.FunctionType):
        if is_users_module(value.__globals__.get("__name__"), package):
            own = {key: each for key, each in vars(value).items() if key[:2] != "__"}
            held = closure_of(value) | _defaults_of(value) | (value.__kwdefaults__ or {}) | own
            name, put = value.__name__, functools.partial(_put_in_function, value)
            yield f"function {name}", Holder(held, put, f"{{}} in {name}")
    elif isinstance(value, type):
        if is_users_module(value.__module__, package):
            held = {key: each for key, each in vars(value).items() if key[0] != "_"}
            name, put = value.__name__, functools.partial(setattr, value)
            yield f"class {name}", Holder(held, put, f"{name}.{{}}", takes_new=True)
    elif type(value) is types.SimpleNamespace or is_users_module(type(value).__module__, package):
        name, put = type(value).__name__, functools.partial(object.__setattr__, value)
        yield f"object {name}", Holder(attributes_of(value), put, f"{name}.{{}}", takes_new=True)


def _defaults_of(function: types.FunctionType) -> dict[str, Any]:
    code, defaults = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount]
    return dict(zip(names, defaults, strict=False))


def _put_in_function(function: types.FunctionType, name: str, value: Any) -> None:
    if name in function.__code__.co_freevars and function.__closure__:
        function.__closure__[function.__code__.co_freevars.index(name)].cell_contents = value
    elif name in (defaults := _defaults_of(function)):
        function.__defaults__ = tuple((defaults | {name: value}).values())
    elif function.__kwdefaults__ and name in function.__kwdefaults__:
        function.__kwdefaults__[name] = value
    else:
        setattr(function, name, value)


def _put_argument(call: Any, name: str, value: Any) -> None:
    arguments, keywords = list(call.args), dict(call.keywords)
    if name.isdecimal():
        arguments[int(name) - 1] = value
    else:
        keywords[name] = value
    call.__setstate__((call.func, tuple(arguments), keywords, vars(call)))
