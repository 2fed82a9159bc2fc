"""The one stopping test, for every method and host.

find the first row of the table that allows the estimated error
confirm that error by the backward error, in each field, and for a lagged operator by F itself
if that fails and w no longer falls, look for a floor, and try the table again
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.point import Evidence, Point
from ...core.solve import Solve
from ...core.space import ROUNDINGS
from ...reasons import Reason
from . import table
from .by_field import ZERO, ByField
from .estimate import ErrorEstimate
from .probes import Probes
from .table import SLACK, Standing, Tolerances

# These are by judgement, and are held to exact solutions by tests/petsc/test_stopping.py.
# A secant over more than this share of ‖x‖ says nothing of the map near x.
LONG_STEP = 1e-2
# The floor is looked for after so many steps with no halving, or more if halvings have been slow.
IDLE_STEPS = 4
# It is looked for only once w is below this share of x.
NEAR = 0.1
# A residual is small when it has fallen by this factor, or an error of this share explains it.
SMALL = 1e-5
# One that has fallen by this factor is beyond the suspicion that x has run away.
FAR = 3e-8
# A backward error of this share of the error allowed needs no probe, if the steps have shown it.
SHOWN = 0.1
RUN_AWAY = "x has run off along a null vector"


class Verdict(NamedTuple):
    """A reason, and words on it if it does not speak for itself.

    If it ``is_stall``, the fault is the method's and not F's, and another method may get further.
    A success ``is_doubtful`` if it has passed PETSc's test, but not ours.
    """

    reason: int = Reason.ITERATING
    message: str = ""
    is_stall: bool = False
    is_doubtful: bool = False


GO_ON = Verdict()


class StoppingCriterion:
    """For one solve. `follow` each iterate, and then `judge` it.

    ``is_step`` says whether w has the units of x. ``balance`` is given the fields' sizes if the
    norm hides one of them, and says whether it will weigh them.
    """

    def __init__(
        self,
        solve: Solve,
        tolerances: Tolerances,
        probes: Probes,
        is_step: bool,
        balance: Callable[[np.ndarray], bool] = lambda sizes: False,
    ) -> None:
        settings = solve.settings
        self.tolerances, self._solve, self._probes = tolerances, solve, probes
        self.estimate = ErrorEstimate(tolerances.resolution, is_step, probes.has_function)
        self._verifies = settings.stopping == "verified"
        self._watches_function = settings.norm == "function"
        self._by_field = partial(ByField, solve, probes, balance, tolerances.resolution, is_step)
        self._fields = self._by_field() if self._verifies and len(solve.fields.names) > 1 else None

    @property
    def has_begun(self) -> bool:
        return bool(self.estimate.trend.count)

    def for_newton(self) -> "StoppingCriterion":
        """One for iterates whose w is the Newton step that led to them. It cannot probe."""
        other = StoppingCriterion(self._solve, self.tolerances, Probes(self._solve), is_step=True)
        ours, its = self.estimate.trend, other.estimate.trend
        its.count, its.conversion = ours.count, ours.conversion
        its.first, its.last = ours.first, ours.last
        return other

    def monitored(self, norms: Evidence | Point) -> float:
        """The norm that monitors see."""
        is_function = self._watches_function and not math.isnan(norms.function_norm)
        return norms.function_norm if is_function else norms.norm

    def begin(self, guess: Point) -> None:
        """For a method whose iterates it does not follow."""
        if self.has_begun:
            return
        if self._fields:
            self._fields.begin(guess)
        self.estimate.trend.first = Evidence.at(guess, self._solve.product.norms(guess.x)[0], 0, 0)

    def follow(self, point: Point, evidence: Evidence | None) -> None:
        if self._fields and not self.has_begun:
            self._fields.begin(point)
        self.estimate.follow(evidence)

    def judge(
        self, point: Point, evidence: Evidence | None, origin: Point | None = None
    ) -> Verdict:
        """The verdict at a point, to which a step led from ``origin``.

        There is no ``evidence`` after a rejected step. If it is only an estimate from F, the
        verdict is a success or none.
        """
        trend = self.estimate.trend
        is_new, evidence = evidence is not None, evidence or trend.last
        if is_new and self._is_near(evidence):
            verdict = self._success(point, evidence, self._standing(evidence), origin)
            if verdict.reason:
                return verdict
        if evidence.is_estimate or trend.count == 1:
            return GO_ON
        divtol = self.tolerances.divtol
        if divtol < math.inf and self.monitored(evidence) > divtol * self._first_monitored:
            return Verdict(Reason.DIVERGED_DTOL)
        if self._verifies and self._is_at_floor(point, evidence):
            standing = self._standing(evidence)._replace(is_at_floor=True)
            return self._judge_floor(point, evidence, standing)
        return GO_ON

    def doubt(self, point: Point, error: float = math.inf, is_final: bool = False) -> str:
        """Words on what is amiss at a point that has passed PETSc's test, if anything is.

        It has this ``error``, roughly. If it ``is_final``, it is judged as at a floor. It fills w.
        """
        tolerances, probes, fields = self.tolerances, self._probes, self._fields or self._by_field()
        if not (self._verifies and point.function_norm):
            return ""
        share, (size,) = self._share(is_final), self._solve.product.norms(point.x)
        is_one = not self._fields and error <= share * size
        if self._has_run_away(point, Evidence.at(point, size, 0.0, 0.0)):
            return RUN_AWAY
        if not (is_one or fields.passes_by_function(point, share, error)):
            # The operator may be old, or wrong, so w alone clears nothing.
            has_w = probes.complete(point) and probes.has_function
            has_passed = not has_w or fields.passes(point, None, share, 1, is_final)
            if not (has_passed and fields.passes_without_w(point, share)):
                return fields.complaint
        return "" if is_final else probes.doubt_of_entries(point, tolerances.of_entries)

    def gross_error(self, point: Point, share: float, size: float) -> str:
        """Words on a field that is off by this share of itself, and by its square of ``size``."""
        fields = self._fields or self._by_field()
        if self._probes.complete(point) and self._solve.space.norm(point.w) > share**2 * size:
            fields.passes(point, None, max(share, self._share(True)), 1.0, is_at_floor=True)
            return fields.complaint
        return ""

    def is_refuted(self, point: Point) -> bool:
        """Whether no change of x that could pass for small explains F there."""
        share, probes = math.sqrt(self.tolerances.accuracy), self._probes
        size, first_size = self._solve.product.norms(point.x, self._solve.guess)
        if size <= share * first_size:
            # It may be on its way to a solution of zero, beside which any error is large.
            at_zero = probes.function(point) + probes.change(point, 0 * point.x)
            if self._solve.space.norm(at_zero) <= share * point.function_norm:
                return False
        if not size or probes.backward_error(point, size, share * size) > share * size:
            return True
        return self._has_run_away(point, Evidence.at(point, size, 0.0, 0.0))

    def may_pass(self, function_norm: float) -> bool:
        """Whether it is worth estimating w at a new point with this ‖F‖, in order to spare it."""
        last, tolerances = self.estimate.trend.last, self.tolerances
        is_small = function_norm < tolerances.atol or self._meets_rtol(function_norm)
        return is_small or self.is_rounding(last)

    def is_rounding(self, evidence: Evidence) -> bool:
        return evidence.norm <= ROUNDINGS * self.tolerances.resolution * evidence.size

    @property
    def _first(self) -> Evidence:
        return self.estimate.trend.first

    @property
    def _first_monitored(self) -> float:
        conversion = 1 if self._watches_function else self.estimate.trend.conversion
        return conversion * self.monitored(self._first)

    def _is_first(self, evidence: Evidence) -> bool:
        """An estimate has not been followed."""
        return self.estimate.trend.count + evidence.is_estimate == 1

    def _meets_rtol(self, function_norm: float) -> bool:
        return function_norm <= self.tolerances.rtol * self._first.function_norm

    def _is_near(self, evidence: Evidence) -> bool:
        """Whether any row of the table might apply. Most iterations are spared the table so."""
        trend, (rtol, atol, stol, resolution, *_) = self.estimate.trend, self.tolerances
        first, norm, function_norm = trend.first, evidence.norm, evidence.function_norm
        if not (trend.count and function_norm > atol < norm):
            return True
        if (
            function_norm <= rtol * first.function_norm
            or norm <= rtol * trend.conversion * first.norm
        ):
            return True
        return (
            bool(stol)
            and self.estimate.error(evidence) <= stol * evidence.size + resolution * first.size
        )

    def _standing(self, evidence: Evidence) -> Standing:
        trend, (rtol, atol, stol, *_) = self.estimate.trend, self.tolerances
        norm, function_norm = self.monitored(evidence), evidence.function_norm
        sizes = evidence.size, self._first.size, self._verifies
        meets_atol = function_norm == 0 or (function_norm < atol and norm < atol), norm < atol
        if self._is_first(evidence):
            is_forced = self.tolerances.force_iteration
            return Standing(*sizes, False, False) if is_forced else Standing(*sizes, *meets_atol)
        least = trend.last.norm if evidence.is_estimate else trend.least_before
        return Standing(
            *sizes,
            *meets_atol,
            function_meets_rtol=self._meets_rtol(function_norm),
            norm_meets_rtol=norm <= rtol * self._first_monitored,
            has_stol=bool(stol),
            is_least=evidence.norm <= least,
            is_lagged=self._solve.settings.lag == "auto",
            function_has_fallen=table.THOUSAND * function_norm <= self._first.function_norm,
        )

    def _success(
        self, point: Point, evidence: Evidence, standing: Standing, origin: Point | None
    ) -> Verdict:
        row = self._row_met(point, evidence, standing)
        if row is None:
            return GO_ON
        if standing.function_meets_atol or self._is_confirmed(point, evidence, standing, origin):
            return Verdict(row.reason, self._explained(row.message, evidence))
        return GO_ON

    def _row_met(self, point: Point, evidence: Evidence, standing: Standing) -> table.Row | None:
        """By the estimated error of the whole, and by its backward error where that is in doubt."""
        met = table.row_met(standing, self.estimate.error(evidence), self.tolerances)
        if met is None:
            return None
        (row, allowed), probes = met, self._probes
        is_local = evidence.step <= LONG_STEP * evidence.size
        if probes.has_function:
            # From a far larger guess, F can fall by any factor and still be large.
            is_borne_out = (
                standing.function_meets_rtol and LONG_STEP * standing.first_size <= evidence.size
            )
        else:
            is_borne_out = bool(self.estimate.secant(evidence))
        if allowed == math.inf or (is_local and is_borne_out and not standing.is_at_floor):
            return row
        if not probes.can_probe:
            return row if is_local or standing.is_at_floor else None
        # Where F has not fallen, a probe along w also tests the operator that gave w.
        along_w = probes.has_function and not standing.function_meets_rtol
        if along_w and not evidence.norm and probes.is_noise(point):
            # A solver that has given up leaves no w to estimate from, and noise fools any probe.
            return None
        backward = probes.backward_error(point, evidence.size, allowed, along_w)
        return row if backward <= allowed else None

    def _is_confirmed(
        self, point: Point, evidence: Evidence, standing: Standing, origin: Point | None
    ) -> bool:
        """Whether a success of the whole holds in every field, and does not rest on an old A."""
        if self._has_run_away(point, evidence):
            return False
        if self._fields and not self._holds_by_field(
            self._fields, point, evidence, standing, origin
        ):
            return False
        asks_more = self._verifies and not standing.is_at_floor
        if asks_more and self._probes.doubt_of_entries(point, self.tolerances.of_entries):
            return False
        return self._probes.bears_out(point, SHOWN * self._share(False))

    def _share(self, is_at_floor: bool) -> float:
        """That of its own size which each field's error may be."""
        tolerances = self.tolerances
        return max(
            tolerances.accuracy, tolerances.of_step, math.sqrt(tolerances.rtol) * is_at_floor
        )

    def _holds_by_field(
        self,
        fields: ByField,
        point: Point,
        evidence: Evidence,
        standing: Standing,
        origin: Point | None,
    ) -> bool:
        share, estimate = self._share(standing.is_at_floor), self.estimate
        if evidence.is_estimate:
            if fields.passes_by_function(point, share, estimate.error(evidence)):
                return True
            if origin and self._follows_from(origin, fields, point, evidence, share):
                return True
            if not self._probes.complete(point):
                return fields.passes_without_w(point, ZERO * share)
        secant = estimate.worst_secant(evidence)
        return fields.passes(point, origin, share, secant, standing.is_at_floor)

    def _follows_from(
        self, origin: Point, fields: ByField, point: Point, evidence: Evidence, share: float
    ) -> bool:
        """Whether the last w, as far reduced as F has been, is small in each field."""
        reduction = self.estimate.error(evidence) / (origin.norm or math.nan)
        is_small = reduction * fields.longest(origin) <= share
        return is_small and self._probes.shown_by_steps(point).beyond_rounding <= share

    def _has_run_away(self, point: Point, evidence: Evidence) -> bool:
        """Whether x has grown along a null vector until its rounding hides all that is left of F.

        Any error is then small beside x, but F does not respond to scaling x.
        """
        first, probes, function_norm = self._first, self._probes, evidence.function_norm
        has_grown = LONG_STEP * evidence.size > first.size
        has_fallen = function_norm <= max(FAR, self.tolerances.rtol) * first.function_norm
        if has_fallen or not (has_grown and self._verifies and probes.has_function):
            return False
        # A linear F that is this small feels the lesser share. A law that saturates needs more.
        is_small = function_norm <= LONG_STEP / (2 * SLACK) * first.function_norm
        share = 1.0 if is_small else LONG_STEP
        return function_norm > first.function_norm or not probes.feels_scale(point, share)

    def _is_at_floor(self, point: Point, evidence: Evidence) -> bool:
        first = (trend := self.estimate.trend).first
        if evidence.norm == 0:
            return True
        if trend.of_w.count < IDLE_STEPS:
            return False
        wait = IDLE_STEPS * (1 + trend.of_w.steps_per_halving) * 3**trend.floor_probes
        if trend.of_w.count < wait or not self.tolerances.are_given:
            return False
        least_secant = min([1.0, *trend.secants[-2:]])
        is_near = evidence.norm * least_secant <= NEAR * max(evidence.size, first.size)
        if not is_near or evidence.norm > 10 * trend.of_w.reference:
            return False
        trend.floor_probes += 1
        is_small = evidence.norm <= SMALL * first.norm or first.norm <= SMALL * first.size
        return self._probes.finds_noise(point, evidence.size, least_secant, is_small)

    def _judge_floor(self, point: Point, evidence: Evidence, standing: Standing) -> Verdict:
        """No step will get any closer, so the method ends here unless something else can change."""
        probes, trend, fields = self._probes, self.estimate.trend, self._fields
        words = self._explained(table.FLOOR, evidence)
        if row := self._row_met(point, evidence, standing):
            if standing.function_meets_atol or self._is_confirmed(point, evidence, standing, None):
                return Verdict(row.reason, words)
            if self._has_run_away(point, evidence):
                return Verdict(Reason.DIVERGED_LOCAL_MIN, RUN_AWAY, True)
            # That floor may be only the largest field's, or an old operator's.
            if not (fields and fields.complaint) or fields.has_balanced:
                trend.floor_probes = trend.of_w.count = 0
                return GO_ON
            words += f"; {fields.complaint}"
        if probes.forgets_old_operator():
            return GO_ON
        if evidence.norm == 0:
            return Verdict(Reason.DIVERGED_LINEAR_SOLVE, words, is_stall=True)
        # A nearly singular operator makes w rough too, far from any floor of F.
        error = SMALL * evidence.size
        if (
            probes.has_function
            and not row
            and probes.backward_error(point, evidence.size, error) > error
        ):
            words = f"the iteration has stalled where ‖F‖ is {evidence.function_norm:.1e}"
            return Verdict(Reason.DIVERGED_LOCAL_MIN, words, is_stall=True)
        return Verdict(Reason.DIVERGED_LINE_SEARCH, words)

    def _explained(self, message: str, evidence: Evidence) -> str:
        """With the tolerances that were reached."""
        if not message:
            return ""
        if evidence.norm == 0:
            return f"{message}: w is zero where F has norm {evidence.function_norm:.1e}"
        norm, error = self.monitored(evidence), self.estimate.error(evidence) / (evidence.size or 1)
        reached = f"reached atol {norm:.1e} and rtol {norm / (self._first_monitored or 1):.1e}"
        return f"{message}: {reached}, with an estimated relative error of {error:.1e}"
