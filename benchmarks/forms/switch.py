"""Anderson on the derived Picard operator, with a switch to Newton that comes too early."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import firedrake as fd

from ..measure import Case, Group, Outcome
from . import ASIDE, picard_maps, problems_of, steady, timing
from .problem import LU, Problem

SWITCH, ALONE = "with the switch", "Anderson alone"
# The thresholds, as shares of the first ‖w‖.
SHARES = (0.5, 0.1)
SIZE = 1500
_OPTIONS = picard_maps.FLOW_SOLVERS["Picard–Anderson"] | LU | {"snes_max_it": 300}
_OPTIONS |= {f"aa_newton_{name}": value for name, value in LU.items()}


def _first_norm(problem: Problem) -> float:
    posed = fd.NonlinearVariationalProblem(problem.F, problem.u, problem.bcs)
    solver = fd.NonlinearVariationalSolver(posed, solver_parameters=_OPTIONS | {"snes_max_it": 1})
    with suppress(fd.ConvergenceError):
        solver.solve()
    return solver.snes.getPythonContext().history[0].residual_norm


def _outcome(build: Callable[[], Problem], share: float, solver: str, size: int) -> Outcome:
    threshold = share * _first_norm(build()) if solver == SWITCH else 0
    return timing.run(build(), _OPTIONS | {"snes_aa_newton_tol": threshold})


def _cases(name: str, build: Callable[[], Problem], is_aside: bool) -> list[Case]:
    return [
        Case(f"{name} {share}", partial(_outcome, build, share), "aside" if is_aside else "fitted")
        for share in SHARES
    ]


_CASES: list[Case] = []
for _name, _build in problems_of(steady).items():
    _CASES += _cases(_name, partial(_build, SIZE), _name in ASIDE)
# No rule was fitted to the odd meshes.
for _n, _re in ((14, 3000), (16, 4000), (13, 2500), (15, 3500), (17, 3500), (17, 4500), (19, 5000)):
    _build = partial(picard_maps.driven_cavity, _n, _re)
    _CASES += _cases(f"driven_cavity n={_n} Re={_re}", _build, _n % 2 == 1)
for _n in (11, 13, 15):
    _CASES += _cases(f"heated_cavity n={_n}", partial(picard_maps.heated_cavity, _n), True)
GROUP = Group(_CASES, [SWITCH], [ALONE])
