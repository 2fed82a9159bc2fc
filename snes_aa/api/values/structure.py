"""How a user's value is put together from its parts: tuples, lists and dicts.

Nothing here recurses on them, so that Python's own limit on that does not matter.
"""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ...errors import SetupError

# The most levels of containers, and those of the rows of one array.
DEEPEST, MOST_DIMENSIONS = 1000, 64


def is_container(value: Any) -> bool:
    """Whether this holds several parts. A list of numbers is an array instead."""
    if isinstance(value, list):
        return not all(isinstance(item, Number | list) for item in value)
    return isinstance(value, tuple | Mapping)


class Node(NamedTuple):
    """A container with these ``keys``, or a part if there are none.

    Attributes
    ----------
    path, label
        Its subscripts, and the keys that lead to it. In the label, places count only below a key.
    empty
        If it is a dict, one like it. A subclass may need more than its items, as defaultdict does.
    """

    path: str
    label: str
    keys: list[Any]
    kind: type
    empty: Any = None

    @property
    def is_mapping(self) -> bool:
        return issubclass(self.kind, Mapping)


class Structure:
    """That of ``sample``, which errors call ``name``."""

    def __init__(self, sample: Any, name: str) -> None:
        # Each container comes before its items.
        self._nodes: list[Node] = []
        pending = [(sample, "", "", 0)]
        while pending:
            value, path, label, depth = pending.pop()
            if not is_container(value):
                _refuse_deep_rows(value, name)
                self._nodes.append(Node(path, label, [], type(value)))
                continue
            if not value:
                raise SetupError(f"{name}{path} is empty")
            if depth == DEEPEST:
                raise SetupError(
                    f"{name} is nested more than {DEEPEST} levels deep, or holds itself"
                )
            is_mapping, empty = isinstance(value, Mapping), None
            keys = list(value) if is_mapping else list(range(len(value)))
            if isinstance(value, dict):
                (empty := copy(value)).clear()
            self._nodes.append(Node(path, label, keys, type(value), empty))
            words = keys if is_mapping else getattr(value, "_fields", None)
            for key, word in reversed(list(zip(keys, words or keys, strict=True))):
                own = f"{label}.{word}".lstrip(".") if words or label else ""
                pending.append((value[key], f"{path}[{key!r}]", own, depth + 1))
        self.has_parts = len(self._nodes) > 1

    def paths(self) -> list[str]:
        return [node.path for node in self._nodes if not node.keys]

    def names(self) -> list[str]:
        return [node.label for node in self._nodes if not node.keys]

    def parts(self, value: Any, name: str) -> list[Any]:
        """Those of a value like the sample. An array may stand for a tuple, and the reverse."""
        parts = self._walk(value, name, _matched)
        for part, path in zip(parts, self.paths(), strict=True):
            if is_container(part):
                raise SetupError(f"{name}{path} has {len(part)} fields, but x had 1")
        return parts

    def spread(self, given: Any, name: str) -> list[Any]:
        """As `parts`, but one value may stand for several, and a dict may leave some out."""
        return self._walk(given, name, _spread)

    def build(self, parts: Iterator[Any]) -> Any:
        unused, built = list(parts), list[Any]()
        for node in reversed(self._nodes):
            items = [built.pop() for _ in node.keys]
            if not node.keys:
                built.append(unused.pop())
            elif node.is_mapping:
                built.append({} if node.empty is None else copy(node.empty))
                for key, item in zip(node.keys, items, strict=True):
                    built[-1][key] = item
            else:
                built.append(getattr(node.kind, "_make", node.kind)(items))
        return built[0]

    def _walk(
        self, value: Any, name: str, items_of: Callable[[Node, Any, str], list[Any]]
    ) -> list[Any]:
        pending, parts = [value], []
        for node in self._nodes:
            if node.keys:
                pending += reversed(items_of(node, pending.pop(), name + node.path))
            else:
                _refuse_deep_rows(pending[-1], name)
                parts.append(_as_array(pending.pop()))
        return parts


def _matched(node: Node, value: Any, name: str) -> list[Any]:
    if node.is_mapping:
        keys = list(value.keys()) if hasattr(value, "keys") else None
        if keys is None or set(keys) != set(node.keys):
            found = f"is this {type(value).__name__}" if keys is None else f"has the keys {keys}"
            raise SetupError(f"{name} {found}, but x had the keys {node.keys}")
        return [value[key] for key in node.keys]
    if isinstance(value, Mapping):
        raise SetupError(f"{name} is a {type(value).__name__}, but x had no keys there")
    has_rows = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)
    items = list(value) if has_rows else [value]
    if len(node.keys) == 1 and not is_container(value) and len(items) != 1:
        items = [value]
    if len(items) != len(node.keys):
        raise SetupError(f"{name} has {len(items)} fields, but x had {len(node.keys)}")
    return items


def _spread(node: Node, given: Any, name: str) -> list[Any]:
    if node.is_mapping and isinstance(given, Mapping):
        return _matched(node, {**dict.fromkeys(node.keys), **given}, name)
    if isinstance(given, tuple | list | Mapping):
        return _matched(node, given, name)
    return [given] * len(node.keys)


def _refuse_deep_rows(value: Any, name: str) -> None:
    pending = [(value, 0)] if isinstance(value, tuple | list) else []
    while pending:
        rows, depth = pending.pop()
        if depth == MOST_DIMENSIONS:
            raise SetupError(f"{name} has rows that are nested more than {depth} levels deep")
        pending += [(row, depth + 1) for row in rows if isinstance(row, tuple | list)]


def _as_array(value: Any) -> Any:
    """A tuple or a list of rows, where one array is wanted."""
    if not isinstance(value, tuple | list) or not is_container(value):
        return value
    rows: list[Any] = [_as_array(item) for item in value]
    if not all(isinstance(row, Number | list) or hasattr(row, "__array__") for row in rows):
        return value
    return np.array(rows) if len({np.shape(row) for row in rows}) == 1 else value
