"""The types of a kernel's arguments as text, which is the same in every process."""

import importlib
import re
from collections.abc import Iterator
from typing import Any

from numba import types

_ARRAY = re.compile(r"(\w+)/(\d)([CFA])(r?)")


def describe(kinds: Any) -> str:
    """Such as ``float64/2C int64 list( package.module:Point( float64 float64 ) )``."""
    return " ".join(map(_describe, kinds))


def _describe(kind: Any) -> str:
    if isinstance(kind, types.Array):
        marks = "r" * (not kind.mutable) + "u" * (not kind.aligned)
        return f"{kind.dtype}/{kind.ndim}{kind.layout}{marks}"
    if isinstance(kind, types.BaseNamedTuple):
        owner = kind.instance_class
        return f"{owner.__module__}:{owner.__name__}( {describe(kind)} )"
    if isinstance(kind, types.BaseTuple):
        return f"tuple( {describe(kind)} )"
    if isinstance(kind, types.List):
        return f"list( {_describe(kind.dtype)} )"
    return str(kind)


def parse(text: str) -> tuple:
    return tuple(_parse(iter(text.split())))


def _parse(words: Iterator[str]) -> Iterator[Any]:
    for word in words:
        if word == ")":
            return
        if word == "list(":
            yield types.List(*list(_parse(words)), reflected=True)
        elif word == "tuple(":
            yield types.BaseTuple.from_types(list(_parse(words)))
        elif word.endswith("("):
            yield types.BaseTuple.from_types(list(_parse(words)), named(word[:-1]))
        elif array := _ARRAY.fullmatch(word):
            yield types.Array(_scalar(array[1]), int(array[2]), array[3], readonly=bool(array[4]))
        else:
            yield _scalar(word)


def _scalar(name: str) -> Any:
    return getattr(types, "boolean" if name == "bool" else name)


def named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def tuple_classes(text: str) -> list[Any]:
    return [named(word[:-1]) for word in text.split() if ":" in word]
