"""Saying so when Firedrake is another release than ours, whose private names we rely on."""

import re
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

from ... import collective
from ...collective import Communicator
from ...errors import SetupError

TESTED = (2026, 10)
_warned: set[str] = set()


@cache
def installed() -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("firedrake")
    return ""


def check(comm: Communicator, context: Any, version: str) -> None:
    """``context`` is Firedrake's for a SNES. It is an error only if nothing can work."""
    release = tuple(map(int, re.findall(r"\d+", version)[:2]))
    if release == TESTED:
        return
    age = "of unknown age" if not release else "older" if release < TESTED else "newer"
    tested = ".".join(map(str, TESTED))
    words = f"snes-aa is tested with Firedrake {tested}, and this one, {version}, is {age}"
    remedy = "Upgrade snes-aa, or use that Firedrake" if age == "newer" else "Upgrade Firedrake"
    problem = getattr(context, "_problem", None)
    needed = ((context, "pre_apply_bcs"), (problem, "u_restrict"), (problem, "dirichlet_bcs"))
    if missing := [name for owner, name in needed if not hasattr(owner, name)]:
        raise SetupError(f"{words}. It lacks {', '.join(missing)}. {remedy}")
    if version not in _warned:
        _warned.add(version)
        collective.warn(comm, f"{words}. If a solve stops with an AttributeError: {remedy}")
