"""Columns as a user's step sees them, where a plain array would let a mistake pass in silence."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

import numpy as np

from ibm.errors import InputError, unknown_name
from kernels.rows.columns import greatest, least
from kernels.runtime.compiling import Array


def codes_of(values: Any, labels: Sequence[str], kind: str) -> Any:
    """Return the codes of names, given alone or in an array. Codes are checked and passed on."""
    if isinstance(values, str):
        if values not in labels:
            raise unknown_name(kind, values, labels)
        return labels.index(values)
    values = np.asarray(values)
    if values.dtype.kind in "UO":
        names, places = np.unique(values, return_inverse=True)
        return np.array([codes_of(str(name), labels, kind) for name in names], np.uint8)[places]
    if values.size and not 0 <= least(values) <= greatest(values) < len(labels):
        raise InputError(f"A {kind} is one of {', '.join(labels)}, or its place in that list.")
    return values


class _Code(int):
    """One element of a column of codes, which also compares with names."""

    def __new__(cls, code: Any, kind: str, labels: Sequence[str]) -> Self:
        return super().__new__(cls, code)

    def __init__(self, code: Any, kind: str, labels: Sequence[str]) -> None:
        self._kind, self._labels = kind, labels

    def __eq__(self, other: object) -> Any:
        is_name = isinstance(other, str)
        return int(self) == (codes_of(other, self._labels, self._kind) if is_name else other)

    def __ne__(self, other: object) -> Any:
        return np.logical_not(self == other)

    def __reduce__(self) -> Any:
        return int, (int(self),)

    __hash__ = int.__hash__


def check_fits(name: str, dtype: np.dtype[Any], values: Array) -> None:
    """Refuse values that a column of this type would change as it stored them."""
    if values.dtype == dtype:
        return
    if values.dtype.kind not in "biuf":
        raise InputError(f"The column {name} holds numbers, not values of type {values.dtype}.")
    if np.can_cast(values.dtype if values.ndim else np.min_scalar_type(values), dtype):
        return
    with np.errstate(all="ignore"):
        stored = values.astype(dtype)
    if dtype.kind == "f":  # rounding is expected of fractions, but overflow is not
        fits = np.array_equal(np.isinf(stored), np.isinf(values))
    else:
        fits = np.array_equal(stored, values)
    if not fits:
        raise InputError(
            f"The column {name} is of type {dtype}, which cannot hold these values. Round them, "
            "or declare the column with a fraction such as 0.0."
        )


class ViewOrigin(Protocol):
    """The individuals whose column an array was read from."""

    def before_change(self, values: Array) -> None:
        """Refuse a change that could no longer reach the individuals."""

    def after_change(self, values: Array, written: Any) -> None:
        """Pass the changed array on. `written` is what was put in it, if that is known."""

    def accumulate(self, function: np.ufunc, places: Any, *values: Any) -> Array | None:
        """Do `function.at` if the group holds someone twice, and return the new column."""


# NumPy's functions that write into their first argument, with the place and name of the values.
_WRITERS: dict[Any, tuple[int, str]] = {
    np.copyto: (1, "src"),
    np.put: (2, "v"),
    np.putmask: (2, "values"),
    np.place: (2, "vals"),
}


def _gives_plain(method: str) -> Any:
    function = getattr(np.ndarray, method)
    return lambda view, *given, **options: function(view.view(np.ndarray), *given, **options)


def _operator(name: str) -> Any:
    """Return an operator that goes straight to the plain arrays, and not by `__array_ufunc__`."""
    function = getattr(np.ndarray, f"__{name}__")
    return lambda view, other: function(
        view.view(np.ndarray), other.view(np.ndarray) if type(other) is ColumnView else other
    )


def _rearranges(method: str) -> Any:
    return lambda view, *given, **options: view._change(
        lambda values: getattr(values, method)(*given, **options)
    )


class ColumnView(np.ndarray[Any, Any]):
    """An array whose codes compare with names, and whose changes are checked and passed on.

    `group.food[hungry] = 1` must reach the individuals, though the array may be a copy. Whatever is
    computed from the view is an ordinary array.
    """

    _name = ""
    _labels: Sequence[str] = ()
    _ids_of: Sequence[str] = ()  # the species whose ids it is known to hold
    _origin: ViewOrigin | None = None
    _whole: "ColumnView | None" = None  # the view with an origin, of which this is a part

    def __array_finalize__(self, source: Any) -> None:
        if type(source) is not ColumnView:
            return
        self._name, self._ids_of = source._name, source._ids_of
        self._labels = source._labels if self.dtype == np.uint8 else ()
        if self.base is not None and np.may_share_memory(_plain(self), _plain(source)):
            self._whole = source._column

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        given = [_plain(each) for each in inputs]
        if not options and method == "__call__":
            return ufunc(*given)
        if "where" in options:
            options["where"] = _plain(options["where"])
        if method == "at" and isinstance(inputs[0], ColumnView):
            return inputs[0]._apply_at(ufunc, *given[1:])
        targets = options.pop("out", ())
        if not any(isinstance(each, ColumnView) for each in targets):
            return getattr(ufunc, method)(*given, **options, **{"out": targets} if targets else {})
        if len(targets) > 1:
            results = ufunc(*given, **options)
            for target, result in zip(targets, results, strict=True):
                target[...] = result
            return targets
        targets[0]._store_result(getattr(ufunc, method), given, options)
        return targets[0]

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        is_first = bool(arguments) and arguments[0] is self
        if function in _WRITERS and is_first:
            place, keyword = _WRITERS[function]
            rest, options = list(arguments[1:]), dict(options)
            holder, key = (options, keyword) if keyword in options else (rest, place - 1)
            written = holder[key]  # type: ignore[index]
            holder[key] = self._checked(written).astype(self.dtype)  # type: ignore[index]
            return self._change(lambda values: function(values, *rest, **options), written)
        if isinstance(target := options.get("out"), ColumnView):
            target[...] = function(*arguments, **options | {"out": None})
            return target
        if function is np.isin and is_first:
            arguments = (self, self._decoded(arguments[1]), *arguments[2:])
        result = super().__array_function__(function, types, arguments, options)
        if function is np.where and len(arguments) == 3:
            ids_of = [name for each in arguments[1:] for name in getattr(each, "_ids_of", ())]
            return column_view(_plain(result), "", (), ids_of=ids_of) if ids_of else _plain(result)
        is_a_new_array = isinstance(result, ColumnView) and result._column is None
        return _plain(result) if is_a_new_array and not result._labels else result

    def __getitem__(self, key: Any) -> Any:
        self._check_key(key)
        part = super().__getitem__(key)
        if self._labels and not isinstance(part, ColumnView):
            return _Code(part, self._name, self._labels)
        return part

    def __setitem__(self, key: Any, values: Any) -> None:
        self._check_key(key)
        checked = self._checked(values)
        self._change(lambda plain: plain.__setitem__(key, checked), values)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return column_view, (np.array(self), self._name, self._labels)

    def __repr__(self) -> str:
        return repr(_plain(self))

    def fill(self, value: Any) -> None:
        self[...] = value

    def put(self, indices: Any, values: Any, mode: Any = "raise") -> None:
        np.put(self, indices, values, mode)

    @property
    def flat(self) -> Any:
        return _plain(self).flat if self._column is None else _Flat(self)

    @flat.setter
    def flat(self, values: Any) -> None:
        _Flat(self)[:] = values

    sort, partition = map(_rearranges, ("sort", "partition"))
    # These give places, which are no values of the column.
    argsort, argpartition, argmin, argmax, searchsorted = map(
        _gives_plain, ("argsort", "argpartition", "argmin", "argmax", "searchsorted")
    )

    # These would give the same by way of `__array_ufunc__`, which takes longer than a short sum.
    std, var, min, max, any, all, __invert__ = map(
        _gives_plain, ("std", "var", "min", "max", "any", "all", "__invert__")
    )
    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("add", "sub", "mul", "truediv"))
    __radd__, __rsub__, __rmul__, __pow__ = map(_operator, ("radd", "rsub", "rmul", "pow"))
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("lt", "le", "gt", "ge"))
    __and__, __or__ = map(_operator, ("and", "or"))

    def sum(self, *given: Any, **options: Any) -> Any:
        plain = self.view(np.ndarray)
        return plain.sum(*given, **options) if given or options else np.add.reduce(plain, None)

    def mean(self, *given: Any, **options: Any) -> Any:
        plain = self.view(np.ndarray)
        if given or options or not plain.size or plain.dtype.char not in "?bBiIld":
            return plain.mean(*given, **options)
        return np.add.reduce(plain, None, float) / plain.size

    def __eq__(self, other: Any) -> Any:
        if type(other) is str and other in self._labels:
            return self.view(np.ndarray) == self._labels.index(other)
        return _plain(self) == self._decoded(other)

    def __ne__(self, other: Any) -> Any:
        return _plain(self) != self._decoded(other)

    @property
    def _column(self) -> "ColumnView | None":
        """The whole array that was read from some individuals, unless this is only a copy."""
        return self._whole if self._origin is None else self

    def _decoded(self, values: Any) -> Any:
        has_names = self._labels or isinstance(values, str)
        return codes_of(values, self._labels, self._name) if has_names else _plain(values)

    def _checked(self, values: Any) -> Array:
        values = np.asarray(self._decoded(values))
        if self._column is not None:
            check_fits(self._name, self.dtype, values)
        return np.asarray(values)

    def _check_key(self, key: Any) -> None:
        if type(key) is ColumnView and key._origin is not None and self._origin is not None:
            refuse_as_places(key)

    def _change(self, change: Callable[[Array], Any], written: Any = None) -> None:
        whole = self._column
        if whole is None or whole._origin is None:
            change(_plain(self))
            return
        whole._origin.before_change(_plain(whole))
        change(_plain(self))
        whole._origin.after_change(_plain(whole), written)

    def _store_result(self, function: Any, inputs: list[Any], options: dict[str, Any]) -> None:
        """Do `function(*inputs, out=self)`."""
        if self.dtype == np.float64 or self._column is None:
            self._change(lambda values: function(*inputs, out=values, **options))
            return
        where = options.pop("where", True)
        result = function(*map(_widened, inputs), **options)
        self[...] = result if where is True else np.where(where, result, _plain(self))

    def _apply_at(self, function: np.ufunc, places: Any, *values: Any) -> None:
        origin = self._origin
        if origin is not None:
            origin.before_change(_plain(self))
            if (after := origin.accumulate(function, places, *values)) is not None:
                _plain(self)[...] = after
                return
        self[...] = applied_at(function, _plain(self), places, *values)


class _Flat:
    """The `flat` of a view, whose changes go through the view's checks."""

    def __init__(self, view: ColumnView) -> None:
        self._view = view

    def __iter__(self) -> Any:
        return iter(_plain(self._view).flat)

    def __getitem__(self, key: Any) -> Any:
        return _plain(self._view).flat[key]

    def __setitem__(self, key: Any, values: Any) -> None:
        checked = self._view._checked(values)
        self._view._change(lambda plain: plain.flat.__setitem__(key, checked), values)


def applied_at(function: np.ufunc, column: Array, places: Any, *values: Any) -> Array:
    """Return the column after `function.at`, in a type that neither truncates nor wraps round."""
    with np.errstate(all="ignore"):
        samples = [np.ones(1, np.asarray(each).dtype) for each in (column, *values)]
        result = column.astype(np.result_type(column, function(*map(_widened, samples))))
    function.at(result, places, *values)
    return result


def refuse_as_places(key: Any) -> None:
    """Refuse a column of whole numbers as an index, where it most likely stands for flags."""
    if isinstance(key, ColumnView) and key._name and key.dtype.kind in "iu":
        raise InputError(
            f"The column {key._name} holds whole numbers, which would be taken as places in the "
            f"group and not as flags. For flags, compare it, as in group[group.{key._name} > 0]. "
            "To follow ids, use tick.linked."
        )


def column_view(
    values: Array,
    name: str,
    labels: Sequence[str],
    origin: ViewOrigin | None = None,
    ids_of: Sequence[str] = (),
) -> ColumnView:
    view = values.view(ColumnView)
    view._name, view._labels, view._origin, view._ids_of = name, labels, origin, ids_of
    return view


def name_and_labels(view: ColumnView) -> tuple[str, list[str]]:
    return view._name, list(view._labels)


def species_of_ids(values: Any) -> Sequence[str]:
    """Return the species whose ids these values are known to be, or none if that is unknown."""
    return values._ids_of if isinstance(values, ColumnView) else ()


def _widened(value: Any) -> Any:
    is_narrow = isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.itemsize < 8
    return value.astype(np.int64) if is_narrow else value


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if type(value) is ColumnView else value
