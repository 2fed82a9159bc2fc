"""How a user's value is put together from its parts: tuples, lists and dicts, to any depth."""

from collections.abc import Iterator, Mapping
from copy import copy
from numbers import Number
from typing import Any

import numpy as np

from ...errors import SetupError


def is_container(value: Any) -> bool:
    """Whether this holds several parts. A list of numbers is an array instead."""
    if isinstance(value, list):
        return not all(isinstance(item, Number | list) for item in value)
    return isinstance(value, tuple | Mapping)


class Structure:
    """That of ``sample``, which errors call ``name``. A part is a structure with no ``items``."""

    def __init__(self, sample: Any, name: str) -> None:
        self.items: dict[Any, Structure] = {}
        self._is_mapping, self._type = isinstance(sample, Mapping), type(sample)
        self._empty = None
        if not is_container(sample):
            return
        if not sample:
            raise SetupError(f"{name} is empty")
        pairs = sample.items() if self._is_mapping else enumerate(sample)
        self.items = {key: Structure(item, f"{name}[{key!r}]") for key, item in pairs}
        if isinstance(sample, dict):
            # A subclass may need more than its items, as defaultdict does.
            self._empty = copy(sample)
            self._empty.clear()

    def paths(self) -> list[str]:
        """For each part, its subscripts."""
        pairs = self.items.items()
        return [f"[{key!r}]{rest}" for key, item in pairs for rest in item.paths()] or [""]

    def names(self, stem: str = "") -> list[str]:
        """For each part, the keys that lead to it. Places count only below a key."""
        keys = self.items if self._is_mapping else getattr(self._type, "_fields", None)
        names = []
        for key, item in zip(keys or self.items, self.items.values(), strict=True):
            names += item.names(f"{stem}.{key}".lstrip(".") if keys or stem else "")
        return names or [stem]

    def parts(self, value: Any, name: str) -> list[Any]:
        """Those of a value like the sample. An array may stand for a tuple, and the reverse."""
        if not self.items:
            if is_container(value := _as_array(value)):
                raise SetupError(f"{name} has {len(value)} fields, but x had 1")
            return [value]
        return [
            part
            for (key, item), own in zip(self.items.items(), self._matched(value, name), strict=True)
            for part in item.parts(own, f"{name}[{key!r}]")
        ]

    def spread(self, given: Any, name: str) -> list[Any]:
        """As `parts`, but one value may stand for several, and a dict may leave some out."""
        if not self.items:
            return [_as_array(given)]
        own = [given] * len(self.items)
        if self._is_mapping and isinstance(given, Mapping):
            own = self._matched({**dict.fromkeys(self.items), **given}, name)
        elif isinstance(given, tuple | list | Mapping):
            own = self._matched(given, name)
        pairs = zip(self.items.items(), own, strict=True)
        return [part for (key, item), one in pairs for part in item.spread(one, f"{name}[{key!r}]")]

    def build(self, parts: Iterator[Any]) -> Any:
        if not self.items:
            return next(parts)
        items = {key: item.build(parts) for key, item in self.items.items()}
        if not self._is_mapping:
            return getattr(self._type, "_make", self._type)(items.values())
        whole = {} if self._empty is None else copy(self._empty)
        for key, item in items.items():
            whole[key] = item
        return whole

    def _matched(self, value: Any, name: str) -> list[Any]:
        if self._is_mapping:
            keys = list(value.keys()) if hasattr(value, "keys") else None
            if keys is None or set(keys) != set(self.items):
                found = (
                    f"is this {type(value).__name__}" if keys is None else f"has the keys {keys}"
                )
                raise SetupError(f"{name} {found}, but x had the keys {list(self.items)}")
            return [value[key] for key in self.items]
        if isinstance(value, Mapping):
            raise SetupError(f"{name} is a {type(value).__name__}, but x had no keys there")
        has_rows = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)
        items = list(value) if has_rows else [value]
        if len(self.items) == 1 and not is_container(value) and len(items) != 1:
            items = [value]
        if len(items) != len(self.items):
            raise SetupError(f"{name} has {len(items)} fields, but x had {len(self.items)}")
        return items


def _as_array(value: Any) -> Any:
    """A tuple or a list of rows, where one array is wanted."""
    if not isinstance(value, tuple | list):
        return value
    rows: list[Any] = [_as_array(item) for item in value]
    if not is_container(value) or not all(
        isinstance(row, Number | np.ndarray | list) for row in rows
    ):
        return value
    return np.array(rows) if len({np.shape(row) for row in rows}) == 1 else value
