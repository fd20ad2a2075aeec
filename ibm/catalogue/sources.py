"""What a user's own recipe is made of, so that a change to any of it is noticed."""

import ast
import contextlib
import functools
import hashlib
import os
import sys
import sysconfig
import threading
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from maps.provenance import note_input

_OUR_PACKAGES = ("ibm", "kernels", "maps")
_NOT_DATA = (".py", ".pyc", ".pyi", ".nbi", ".nbc", ".ttf")
_watching = threading.local()


def source_files(recipe_file: Path) -> list[Path]:
    """A recipe's file, and the modules beside it that it imports, found without running it."""
    found = [recipe_file.resolve()]
    for file in found:  # which grows as we go
        for module in _imported_by(file, found[0].parent):
            for each in (module.with_name(f"{module.name}.py"), module / "__init__.py"):
                if each.is_file() and each not in found:
                    found.append(each)
    return found


def forget_modules_beside(recipe_file: Path) -> None:
    """So that they are read again, and the code that runs is the code whose checksum is taken."""
    root = recipe_file.parent
    for file in source_files(recipe_file)[1:]:
        if file.is_relative_to(root):
            name = ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            if getattr(sys.modules.get(name), "__file__", None) == str(file):
                del sys.modules[name]


def _imported_by(file: Path, root: Path) -> Iterator[Path]:
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            start, names = root, [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = file.joinpath(*[".."] * node.level).resolve() if node.level else root
            names = [f"{node.module or ''}.{each.name}".lstrip(".") for each in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names):
            if parts[0] not in _OUR_PACKAGES:
                yield from (start.joinpath(*parts[: at + 1]) for at in range(len(parts)))


@contextlib.contextmanager
def noting_opened_files() -> Iterator[None]:
    """Count as inputs the files that the block opens by other means, such as `np.loadtxt`."""
    _add_hook()
    opened: list[str] = []
    _watching.opened = opened
    try:
        yield
    finally:
        _watching.opened = None
    for path in (Path(each).resolve() for each in opened):
        if path.is_file() and path.suffix not in _NOT_DATA and not _is_installed(path):
            note_input(path)


def _is_installed(path: Path) -> bool:
    """Whether a file belongs to Python, a library or the system, rather than to the user."""
    places = [sysconfig.get_path("stdlib"), "/proc", "/sys", "/etc", "/usr/lib", "/usr/share"]
    places += [str(Path(__file__).parents[2] / name) for name in _OUR_PACKAGES]
    is_library = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(is_library) or any(map(path.is_relative_to, places))


@functools.cache
def _add_hook() -> None:
    def hook(event: str, details: tuple[Any, ...]) -> None:
        if event != "open" or (opened := getattr(_watching, "opened", None)) is None:
            return
        path, _, flags = details
        if isinstance(path, int) or flags & (os.O_WRONLY | os.O_RDWR):
            return
        # A library reads its own settings and caches as it is imported.
        frame = sys._getframe(1)
        while frame.f_back is not None and "importlib" not in frame.f_back.f_code.co_filename:
            frame = frame.f_back
        file = Path(frame.f_code.co_filename)
        if frame.f_back is None or (file.is_absolute() and not _is_installed(file)):
            opened.append(os.fsdecode(path))

    sys.addaudithook(hook)


def code_digest(build: Any) -> str:
    """For a recipe without a file: its function, and the functions and values that it names."""
    digest, seen = hashlib.sha256(), set()

    def add(value: Any) -> None:
        if isinstance(value, str | bytes | int | float | None):
            digest.update(repr(value).encode())
        elif isinstance(value, frozenset | set):
            digest.update(repr(sorted(map(repr, value))).encode())
        elif isinstance(value, types.CodeType):
            add((value.co_code, value.co_names, value.co_consts))
        elif isinstance(value, tuple):
            for each in value:
                add(each)
        elif hasattr(value, "tobytes") and not isinstance(value, type):
            digest.update(value.tobytes())
        elif id(value) not in seen:
            seen.add(id(value))
            add(_parts_of(value, build.__module__))

    add(build)
    return f"sha256:{digest.hexdigest()}"


def _parts_of(value: Any, module: str) -> tuple[Any, ...]:
    if isinstance(value, list | dict):
        return tuple(value.items() if isinstance(value, dict) else value)
    if isinstance(value, types.FunctionType) and value.__module__ == module:
        names = sorted(_names_in(value.__code__) & set(value.__globals__))
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return (value.__code__, value.__defaults__, *cells, *map(value.__globals__.get, names))
    if isinstance(value, type) and value.__module__ == module:
        return tuple(each for each in vars(value).values() if isinstance(each, types.FunctionType))
    if type(value).__name__ in ("Map", "DataFrame", "Series"):
        return (value.values.tolist(),) if value.values.dtype.hasobject else (value.values,)
    if type(value).__module__.startswith("ibm.") and " at 0x" not in repr(value):
        return (repr(value),)
    return ()


def _names_in(code: types.CodeType) -> set[str]:
    inner = [_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    return set(code.co_names).union(*inner)
