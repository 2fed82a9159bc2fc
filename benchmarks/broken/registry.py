"""The list of broken problems. Each gives the diagnosis of its solve, or None if that converged."""

from collections.abc import Callable
from typing import Any, NamedTuple

from snes_aa import Cause, Diagnosis


class Broken(NamedTuple):
    run: Callable[[], Diagnosis | None]
    cause: Cause
    is_aside: bool


BROKEN: dict[str, Broken] = {}


def broken(cause: Cause) -> Callable[[Any], None]:
    return lambda run: BROKEN.update({run.__name__: Broken(run, cause, "aside" in run.__module__)})
