"""Checks a JSON document against a description of its shape, so that its readers need not.

A shape is a type; `float` for any number, or null for one that was not finite; `None`; a tuple of alternatives;
`[shape]` for a list; `{str: shape}` for a table with any keys; or a table of shapes, which allows other keys too.
There, a key that ends in "?" may be absent.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from randproj_mpi.errors import InputError

_NAMES = {str: "text", int: "a whole number", float: "a number", bool: "true or false", list: "a list", dict: "a table"}


def require(path: Path, document: Any, shape: Any) -> None:
    for fault in _faults(document, shape, ""):
        raise misshapen(path, fault)


def misshapen(path: Path, fault: str) -> InputError:
    return InputError(f"{path} is damaged: {fault}; restore it from a copy, or resume the run to write it again")


def _kind(shape: Any) -> Any:
    return type(shape) if isinstance(shape, list | dict) else shape


def _is_of(value: Any, kind: Any) -> bool:
    if value is None:
        return kind in (None, float)
    if type(value) is int:
        return kind in (int, float) and abs(value) <= sys.float_info.max
    return type(value) is kind


def _faults(value: Any, shape: Any, place: str) -> Iterator[str]:
    choices = shape if isinstance(shape, tuple) else (shape,)
    fitting = [choice for choice in choices if _is_of(value, _kind(choice))]
    if not fitting:
        yield f"{place} must be {' or '.join(_NAMES.get(_kind(choice), 'null') for choice in choices)}"
    elif isinstance(value, list):
        for position, item in enumerate(value):
            if not (fitting[0] == [float] and type(item) is float):  # a vector may have millions
                yield from _faults(item, fitting[0][0], f"{place}[{position}]")
    elif isinstance(value, dict):
        table = fitting[0]
        for key, own in table.items():
            for name in value if key is str else [key.removesuffix("?")]:
                inner = f"{place}.{name}" if place else name
                if name in value:
                    yield from _faults(value[name], own, inner)
                elif name == key:
                    yield f"it lacks the key {inner}"
