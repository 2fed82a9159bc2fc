"""PETSc's tolerances, limits, norm schedule and convergence test, round the method's stopping."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..checks.probes import Probes
from ..checks.stopping import GO_ON, Stopping, Tolerances, Verdict
from ..core.headway import Headway
from ..core.point import Point, Step
from ..driver.budget import BRIEF, USUAL, Budget
from ..methods.anderson.accelerator import Accelerator
from ..options import Settings
from ..reasons import Reason
from .callers import Caller
from .compat import capi
from .evaluation import Evaluator

EPSILON = float(np.finfo(PETSc.RealType).eps)
IS_SINGLE = EPSILON > 1e-10
PETSC_DIVTOL = 1e4
# What any SNES starts with, and what suits a fixed-point iteration: the limits are those of
# PETSc's own nrichardson, and stol is by judgement.
DEFAULTS = {
    "max_it": (50, 10_000),
    "max_funcs": (10_000, 30_000),
    "stol": (PETSc.RealType(1e-5), 1e-6) if IS_SINGLE else (1e-8, 1e-12),
}

_Schedule = PETSc.SNES.NormSchedule


def _is_given(snes: PETSc.SNES, name: str) -> bool:
    return PETSc.Options().hasName(f"{snes.getOptionsPrefix() or ''}snes_{name}")


def swap_defaults(snes: PETSc.SNES, names: set[str], to_ours: bool) -> set[str]:
    """Exchange Newton's defaults and ours, leave what the user chose, and say which changed."""
    changed = set()
    for name in sorted(names):
        old, new = DEFAULTS[name] if to_ours else reversed(DEFAULTS[name])
        if math.isclose(getattr(snes, name), old, rel_tol=EPSILON) and not _is_given(snes, name):
            setattr(snes, name, new)
            changed.add(name)
    return changed


def _tolerances(snes: PETSc.SNES, settings: Settings) -> Tolerances:
    divtol = capi.divergence_tolerance(snes)
    # Recovery deals with growth, and a plain iteration may well pass PETSc's default limit.
    is_default = divtol == PETSC_DIVTOL and not _is_given(snes, "divergence_tolerance")
    if divtol < 0 or (settings.recovery and is_default):
        divtol = math.inf
    rtol, atol, stol, _ = snes.getTolerances()
    return Tolerances(rtol, atol, stol, EPSILON, divtol, capi.forces_iteration(snes))


def _budget(snes: PETSc.SNES, accelerator: Accelerator, caller: Caller) -> Budget:
    """By default it cuts short our own search for a method, but not the user's slow iteration."""
    settings = accelerator.settings
    if settings.max_operators is not None:
        return Budget(settings.max_operators)
    most = BRIEF if caller is Caller.STEPPER else USUAL
    if settings.operator == "auto":
        return Budget(most)
    has_own_limit = snes.max_it != DEFAULTS["max_it"][1] or _is_given(snes, "max_it")
    if has_own_limit and caller is not Caller.STEPPER:
        return Budget(0)
    return Budget(most, Headway(accelerator.product, settings.beta))


class Convergence:
    """Decides when one solve ends.

    Attributes
    ----------
    tests, needs_last_norm
        Whether the norm schedule wants convergence tested, and F at the last iterate.
    """

    def __init__(
        self, evaluator: Evaluator, accelerator: Accelerator, probes: Probes, caller: Caller
    ) -> None:
        self.snes = snes = evaluator.snes
        settings, schedule = accelerator.settings, snes.getNormSchedule()
        self.tests = schedule in (_Schedule.ALWAYS, _Schedule.DEFAULT)
        self.needs_last_norm = schedule not in (_Schedule.NONE, _Schedule.INITIAL_ONLY)
        self.has_own_test = evaluator.tally.members.has_own_test(snes)
        self._is_ours = self.tests and not self.has_own_test
        fields = accelerator.field_test(probes, EPSILON, is_step=probes.has_function)
        self.stopping = Stopping(settings, _tolerances(snes, settings), probes, fields=fields)
        self.budget = _budget(snes, accelerator, caller) if self.is_wanted else Budget(0)
        self._tally = evaluator.tally

    @property
    def is_wanted(self) -> bool:
        """With no test or no tolerance at all, the user wants a fixed number of iterations."""
        rtol, atol, stol, _ = self.snes.getTolerances()
        return self.tests and bool(rtol or stol or atol > 1e-50)

    def judge(self, step: Step, is_first: bool) -> Verdict:
        """The verdict once w is known."""
        if not self._is_ours:
            self.stopping.follow(step.evidence, is_first)
            return GO_ON
        self.stopping.tolerances = self._current_tolerances()
        verdict = self.stopping.judge(step.point, step.evidence, is_first, step.origin)
        if verdict.reason == Reason.DIVERGED_LINE_SEARCH and step.point.norm == 0:
            return verdict._replace(reason=self._blame())
        return verdict

    def judge_by_function(
        self, point: Point, last: Point | None, estimate: Callable[[], float], is_monitored: bool
    ) -> Verdict:
        if not self._is_ours:
            return GO_ON
        self.stopping.tolerances = self._current_tolerances()
        return self.stopping.judge_by_function(point, last, estimate, is_monitored)

    def judge_again(self, point: Point) -> Verdict:
        """The verdict at a restart, whose tolerances may be new."""
        return self.stopping.judge_again(point) if self._is_ours else GO_ON

    def judge_newton_step(self, point: Point, size: float) -> Verdict:
        return self.stopping.judge_newton_step(point, size) if self._is_ours else GO_ON

    def ask_own_test(self, iteration: int, size: float, step: float, norm: float) -> Verdict:
        """The verdict of the user's convergence test, if there is one."""
        if not (self.tests and self.has_own_test):
            return GO_ON
        return Verdict(self.snes.callConvergenceTest(iteration, size, step, norm))

    def limit_reached(self, iteration: int) -> int:
        snes = self.snes
        if self._is_ours and 0 <= snes.max_funcs <= snes.getFunctionEvaluations():
            return Reason.DIVERGED_FUNCTION_COUNT
        if iteration >= snes.max_it:
            return Reason.DIVERGED_MAX_IT if self.tests else Reason.CONVERGED_ITS
        return Reason.DIVERGED_MAX_IT if self.is_out_of_operators else Reason.ITERATING

    @property
    def is_out_of_operators(self) -> bool:
        return self.budget.is_spent(self._tally.operators)

    def _current_tolerances(self) -> Tolerances:
        """A callback may have changed them."""
        tolerances, (rtol, atol, stol, _) = self.stopping.tolerances, self.snes.getTolerances()
        if tolerances[:3] == (rtol, atol, stol):
            return tolerances
        return tolerances._replace(rtol=rtol, atol=atol, stol=stol)

    def _blame(self) -> int:
        """For a w that is zero where F is not small."""
        return Reason.DIVERGED_INNER if self.snes.hasNPC() else Reason.DIVERGED_LINEAR_SOLVE
