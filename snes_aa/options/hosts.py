"""Where an option applies: the facts about a host, and the conditions that rows put on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Facts:
    """What is known of a solve's host. Each default is the value that rules nothing out."""

    is_snes: bool = True
    has_function: bool = True
    has_several_solves: bool = True
    map: str = "ksp"
    has_npc: bool = True
    is_firedrake: bool = True
    has_bounds: bool = False
    is_complex: bool = True


@dataclass(frozen=True)
class Scope:
    """A condition on an option that is at neither preset's value, or that has one of ``values``.

    ``words`` are for the docs. The ``complaint`` is an error, unless it only ``warns``.
    """

    words: str
    holds: Callable[[Facts], bool]
    complaint: str
    values: tuple[Any, ...] = ()
    warns: bool = False

    def only(self, *values: Any, advice: str = "") -> "Scope":
        """The same, for these values if any, and with what to do about it."""
        return replace(self, values=values, complaint=self.complaint + advice)


SNES = Scope(
    "the SNES type",
    lambda host: host.is_snes,
    "{flag} is an option of the SNES type, and has no meaning here",
)
FUNCTION = Scope(
    "the SNES type or `root`",
    lambda host: host.has_function,
    "{flag} is an option of the SNES type and of root, and has no meaning here",
)
# Released programs may pass it, so it is no error.
FUNCTION_OR_IDLE = replace(FUNCTION, warns=True)
OWN_MAP = Scope(
    "all but `Stepper`",
    lambda host: host.is_snes or not host.has_several_solves,
    "{flag} {value} must call the map, which a Stepper cannot. Use fixed_point from its solution",
)
KSP_MAP = Scope(
    "the ksp map",
    lambda host: host.map == "ksp",
    "{flag} {value} needs the ksp map, and so no NPC, but the map is {host.map}",
)
NPC = Scope(
    "an NPC", lambda host: host.has_npc, "{flag} {value} needs an NPC: set -{prefix}npc_snes_type"
)
FIREDRAKE = Scope("Firedrake", lambda host: host.is_firedrake, "{option} needs a Firedrake problem")
NO_BOUNDS = Scope(
    "no bounds", lambda host: not host.has_bounds, "{flag} cannot be used with variable bounds"
)
COMPLEX = Scope(
    "complex scalars",
    lambda host: host.is_complex,
    "{flag} {value} has no effect: the scalars are real",
    warns=True,
)
SEVERAL_SOLVES = Scope(
    "several solves",
    lambda host: host.has_several_solves,
    "{flag} has no effect: there is only one solve. A Stepper can make several",
    warns=True,
)
