"""The kinds of value that an option takes. `parse` accepts text or a Python value."""

import math
import os
import re
import sys
from abc import ABC, abstractmethod
from typing import Any


class ValueKind(ABC):
    allowed: str

    @abstractmethod
    def parse(self, value: Any) -> Any:
        """The checked value. Raises ValueError or TypeError. A bare option gives ""."""


class Choice(ValueKind):
    def __init__(self, *names: str, or_callable: bool = False) -> None:
        self.names, self.or_callable = names, or_callable
        self.allowed = ", ".join(names) + (", or a callable from Python" if or_callable else "")

    def parse(self, value: Any) -> Any:
        if self.or_callable and callable(value):
            return value
        return self.names[self.names.index(str(value).lower())]


class Flag(ValueKind):
    allowed = "true, false"

    def parse(self, value: Any) -> bool:
        word = str(value).lower()
        if word not in ("", "true", "yes", "on", "1", "false", "no", "off", "0"):
            raise ValueError(value)
        return word not in ("false", "no", "off", "0")


class Integer(ValueKind):
    def __init__(self, least: int) -> None:
        self.least = least
        self.allowed = f"an integer, {least} or more"

    def parse(self, value: Any) -> int:
        number = float(value)
        if not number.is_integer() or number < self.least:
            raise ValueError(value)
        return int(number)


class OrAuto(ValueKind):
    """``auto`` gives None."""

    def __init__(self, kind: ValueKind) -> None:
        self.kind, self.allowed = kind, f"{kind.allowed}, or auto"

    def parse(self, value: Any) -> Any:
        return None if value is None or str(value).lower() == "auto" else self.kind.parse(value)


class Real(ValueKind):
    """A number in an interval, which is written like ``"(0, 1]"``."""

    def __init__(self, interval: str, or_off: bool = False) -> None:
        self.interval, self.or_off = interval, or_off
        self.allowed = f"a number in {interval}" + (", or 0" if or_off else "")

    def parse(self, value: Any) -> float:
        number = float(value)
        low, high = map(float, self.interval[1:-1].split(","))
        above = number >= low if self.interval[0] == "[" else number > low
        below = number <= high if self.interval[-1] == "]" else number < high
        if not (above and below and math.isfinite(number)) and not (self.or_off and number == 0):
            raise ValueError(value)
        return number


class Names(ValueKind):
    """Any, or if some are given, different ones of those."""

    def __init__(self, *known: str) -> None:
        self.known = known
        self.allowed = f"{', '.join(known) or 'names or numbers'}, separated by commas"

    def parse(self, value: Any) -> tuple[str, ...]:
        names = tuple(re.findall(r"[^\s,()\[\]'\"]+", str(value)))
        if value == "":
            raise ValueError(value)
        if self.known and len(set(names := tuple(map(str.lower, names))) & {*self.known}) < len(
            names
        ):
            raise ValueError(value)
        return names


class Exceptions(ValueKind):
    allowed = "exceptions' names, separated by commas, or their classes from Python"

    def parse(self, value: Any) -> tuple[type[BaseException], ...]:
        if isinstance(value, str):
            # Firedrake turns a tuple of classes into the text "(<class 'ValueError'>,)".
            value = [_exception(name) for name in Names().parse(re.sub("<class|>", "", value))]
        kinds = (value,) if isinstance(value, type) else tuple(value)
        if not all(issubclass(kind, BaseException) for kind in kinds):
            raise ValueError(value)
        return kinds


def _exception(name: str) -> Any:
    """A built-in one, or one whose module has been imported."""
    module, _, own = name.rpartition(".")
    return getattr(sys.modules.get(module or "builtins"), own, None)


class Path(ValueKind):
    allowed = "a file name"

    def parse(self, value: Any) -> str | None:
        if value == "":
            raise ValueError(value)
        return None if value is None else os.fspath(value)


class Viewer(ValueKind):
    """PETSc's ``ascii:file`` syntax. The value is a file name, ``stdout`` or ``stderr``."""

    allowed = "nothing (the terminal), :file, ascii:file, or false"

    def parse(self, value: Any) -> str | None:
        if value is None:
            return None
        kind, colon, rest = str(value).partition(":")
        if kind.lower() == "ascii" or (colon and not kind):
            return rest.partition(":")[0] or "stdout"
        if colon:
            raise ValueError(value)
        return "stdout" if Flag().parse(kind) else None
