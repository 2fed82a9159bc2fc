"""PETSc's convergence test and norm schedule, with a step-size test that cannot be fooled."""

import math

import numpy as np
from petsc4py import PETSc

from . import capi, reasons
from .history import Measurement, Point
from .options import Settings

# What any SNES starts with, and what suits a fixed-point iteration.
PETSC_MAX_IT, MAX_IT = 50, 10_000
PETSC_MAX_FUNCS, MAX_FUNCS = 10_000, 30_000
PETSC_DIVTOL = 1e4
PETSC_STOL, STOL = 1e-8, 1e-12
# A small step counts only once ‖w‖ has fallen this far, unless x is right to rounding.
CONFIRMING_FALL = 1e-4

EPSILON = float(np.finfo(PETSc.RealType).eps)

_Schedule = PETSc.SNES.NormSchedule


def _given(snes: PETSc.SNES, name: str) -> bool:
    return PETSc.Options().hasName((snes.getOptionsPrefix() or "") + name)


def set_default_tolerances(snes: PETSc.SNES) -> None:
    """Replace the defaults that suit Newton's method, and leave what the user chose."""
    _, _, stol, max_it = snes.getTolerances()
    if max_it == PETSC_MAX_IT and not _given(snes, "snes_max_it"):
        snes.setTolerances(max_it=MAX_IT)
    if stol == PETSC_STOL and not _given(snes, "snes_stol"):
        snes.setTolerances(stol=STOL)
    if snes.getMaxFunctionEvaluations() == PETSC_MAX_FUNCS and not _given(snes, "snes_max_funcs"):
        snes.setMaxFunctionEvaluations(MAX_FUNCS)


class Stopping:
    """Decides when one solve ends."""

    def __init__(self, snes: PETSc.SNES, settings: Settings, w_has_units_of_x: bool) -> None:
        self.snes = snes
        self.w_has_units_of_x = w_has_units_of_x
        schedule = snes.getNormSchedule()
        self.tests = schedule in (_Schedule.ALWAYS, _Schedule.DEFAULT)
        self.needs_last_norm = schedule not in (_Schedule.NONE, _Schedule.INITIAL_ONLY)
        # Recovery deals with growth, and a plain iteration may well pass PETSc's default limit.
        self.ignores_growth = (
            settings.recovery
            and capi.divergence_tolerance(snes) == PETSC_DIVTOL
            and not _given(snes, "snes_divergence_tolerance")
        )
        self.initial_norm = self.initial_size = self.last_norm = math.nan
        self.largest_norm = 0.0

    def verdict(self, iteration: int, point: Point, measured: Measurement | None) -> int:
        """The converged reason at ``point``. ``measured`` is None if no step led there."""
        snes, reason = self.snes, reasons.ITERATING
        if iteration == 0:
            self.initial_norm = point.norm
            self.initial_size = measured.solution_norm if measured else self.initial_size
        if self.tests:
            size, step = (measured.solution_norm, measured.step_norm) if measured else (0.0, 0.0)
            reason = snes.callConvergenceTest(iteration, size, step, point.shown)
            if reason == reasons.SMALL_STEP and not self._is_near_solution(point.norm, size, step):
                # Ask again, since the step-size test hid those that come after it.
                reason = snes.callConvergenceTest(iteration, size, math.inf, point.shown)
            if reason == reasons.GREW and self.ignores_growth and not snes.getConvergenceTest():
                reason = reasons.ITERATING
        self.last_norm, self.largest_norm = point.norm, max(point.norm, self.largest_norm)
        if not reason and iteration >= snes.max_it:
            return reasons.MAX_IT if self.tests else reasons.CONVERGED_ITS
        return reason

    def has_run_off(self, measured: Measurement) -> bool:
        """Whether x has grown until x + w rounds to x, which would pass for a fixed point."""
        size = measured.solution_norm
        return size > 1e3 * self.initial_size and 100 * EPSILON * size > self.largest_norm > 0

    def _is_near_solution(self, norm: float, size: float, step: float) -> bool:
        if norm <= CONFIRMING_FALL * self.initial_norm and norm < self.snes.stol * size:
            return True
        # A solve that starts at the solution has only rounding left, which changes erratically.
        # The secant estimate of the distance to go tells that from a slow crawl.
        change = abs(norm - self.last_norm)
        if change:
            return norm * max(step / change, 1) <= STOL * size
        return self.w_has_units_of_x and norm <= EPSILON * size
