"""Small systems with a dense Jacobian, from the standard starts and from random ones."""

from functools import partial

from ..forms.cold_start import OURS, PEERS
from ..measure import Case, Group
from . import systems
from .solvers import outcome

GROUP = Group(
    [Case(name, partial(outcome, F, start)) for name, F, start in systems.cases()]
    + [Case(name, partial(outcome, F, start), "aside") for name, F, start in systems.drawn_cases()],
    OURS,
    [*PEERS, "hybr"],
)
