"""Turns plain values into typed ones, with errors that name the field."""

import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import inspect

from tauwatch.errors import InputError

T = TypeVar("T")

_kind_of = cache(inspect.type_info)


def convert(value: object, wanted: type[T]) -> T:
    try:
        return msgspec.convert(value, wanted)
    except msgspec.ValidationError as error:
        raise InputError(sentence(error, wanted)) from None


def finite_number(name: str, value: object) -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r:.60}")
    return float(value)


def without_numpy(value: object) -> Any:
    """The same with Python's numbers and lists for numpy's, at any depth, as `convert` needs them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: without_numpy(item) for key, item in value.items()}
    return list(map(without_numpy, value)) if isinstance(value, list | tuple) else value


def sentence(error: Exception, wanted: Any) -> str:
    """msgspec's "Expected `float`, got `str` - at `$.phase[1]`" with the field first."""
    what, _, where = str(error).partition(" - at ")
    what = re.sub(r"^Object (contains )?", "", what).replace("`", "")[:200]
    what = what[:1].lower() + what[1:]
    if what.startswith("invalid enum value") and (
        choices := _choices(_kind_of(wanted), re.findall(r"\.(\w+)", where))
    ):
        what = f"{what.removeprefix('invalid enum value ')} is not one of {', '.join(choices)}"
    return f"{where.strip('`$.')}: {what}" if where else what


def _choices(kind: inspect.Type, path: list[str]) -> list[str]:
    """The values allowed in the field at the end of a path of names."""
    match kind:
        case inspect.LiteralType():
            return list(map(str, kind.values))
        case inspect.CollectionType():
            return _choices(kind.item_type, path)
        case inspect.UnionType():
            return next(filter(None, (_choices(each, path) for each in kind.types)), [])
        case inspect.StructType() if path:
            return next((_choices(f.type, path[1:]) for f in kind.fields if f.encode_name == path[0]), [])
    return []
