"""Running the user's own iteration under PETSc's own test, defaults and limits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ...checks.stopping import Verdict
from ...checks.stopping.criterion import LONG_STEP
from ...core.point import Evidence, Point
from ...driver.stepping import SteppingDriver, Stop
from ...errors import Setback, original_error
from ...methods.method import Failure
from ...reasons import FAILURES, LIMITS, Reason
from .. import tolerances
from ..choices import Choices
from ..compat import capi
from ..host import SNESHost
from ..linear.system import NOT_CONVERGED, ZERO_PIVOT
from ..maps import is_failed_npc
from ..problem import SNESProblem
from .newtonls import NewtonLS, has_left_npc
from .vinewtonrsls import VINewtonRSLS

# A script that allows no more iterations than this may well mean them as Newton's.
FEW = 4


def why_first(host: SNESHost, problem: SNESProblem, is_on_tape: bool) -> str:
    """Words on why the script depends on Newton's own steps, if it does."""
    snes, limits = host.snes, host.tolerances()
    is_skipped = host.tally.members.convergence_test.value == capi.address_of("SNESConvergedSkip")
    has_few = limits.max_it <= FEW or 0 <= snes.max_funcs < tolerances.DEFAULTS["max_funcs"][0]
    can_cut = not problem.evaluator.box or problem.operator("given").can_be_restricted
    causes = {
        "convergence is not tested": is_skipped or not (host.tests and limits.are_given),
        # Our limit on a solve that is to go on from a checkpoint is only a pause.
        "the limits are tight": has_few and not host.settings.checkpoint,
        "there is an NPC": snes.hasNPC(),
        "PETSc's own lag is set": host.has_own_lag,
        "the Jacobian's callback changes F": Choices.of(snes).findings.changes_function,
        "this type of matrix cannot be cut to the bounds": not can_cut,
        # Taylor tests and optimisers rely on the digits by which Newton overshoots its tolerance.
        "it is on pyadjoint's tape": is_on_tape,
    }
    return next((words for words, holds in causes.items() if holds), "")


class UsersNewton:
    """For one solve. Monitors see ‖F‖, and the user's test sees the row's own iterations."""

    def __init__(self, driver: SteppingDriver, host: SNESHost, problem: SNESProblem) -> None:
        self._driver, self._host, self._problem = driver, host, problem
        self._evaluator, self._snes = problem.evaluator, host.snes
        self._has_own_limits = False

    def run(self, under_way: Point | None) -> Failure:
        """From the guess, or from the point of an iteration that is ``under_way``."""
        driver, evaluator, guess = self._driver, self._evaluator, self._driver.solve.guess
        k = driver.iteration if under_way else 0
        self._first, self._verdict = driver.iteration - k, Verdict()
        self._leads = driver.number == k
        self._point = point = under_way or Point(guess.copy(), 0 * guess)
        capi.set_up_jacobian(self._snes)
        self._snes.setIterationNumber(k)
        failure = 0 if under_way else self._host.evaluate(point, point, driver.iteration)
        if not failure:
            with self._as_newtons():
                failure = self._iterate(k, point)
        if not self._verdict.reason:
            evaluator.forget()
        return self._end(failure)

    def _iterate(self, k: int, point: Point) -> int:
        evaluator, space = self._evaluator, self._evaluator.space
        evaluator.return_to(point)
        lengths = Evidence(0.0, space.norm(evaluator.free_function()), 0.0, 0.0)
        if k:
            lengths.size, lengths.step = map(
                space.norm, (point.x, point.x - self._driver.solve.guess)
            )
            if self._host.tests:
                # It learns the initial norm at iteration 0.
                self._host.test(0, self._driver.first_norm, 0.0, 0.0)
        self._host.tally.linear_failures = 0
        method = VINewtonRSLS if evaluator.box else NewtonLS
        locks = capi.read_locks(evaluator.x)
        try:
            return method(evaluator, self._problem.operator("given"), self._hear).run(k, lengths)
        except Exception as error:
            cause = original_error(error)
            is_petscs = isinstance(cause, PETSc.Error) and not self._is_asked_for(cause)
            if not (is_petscs or is_failed_npc(error) or evaluator.domain.covers(error)):
                raise
            capi.unlock(evaluator.x, keep=locks)
            capi.unlock(evaluator.function_vector)
            if not is_petscs:
                is_inner = is_failed_npc(error)
                return Reason.DIVERGED_INNER if is_inner else Reason.DIVERGED_FUNCTION_DOMAIN
            # PETSc may refuse to give newtonls what serves our own methods.
            raise Setback(error) from None

    def _is_asked_for(self, error: PETSc.Error) -> bool:
        """By -ksp_error_if_not_converged, for this KSP or one inside it."""
        is_pivot = error.ierr in ZERO_PIVOT and capi.raises_if_not_converged(self._snes.getKSP())
        return is_pivot or error.ierr in NOT_CONVERGED

    @contextmanager
    def _as_newtons(self) -> Iterator[None]:
        """With Newton's defaults for ours, and as many evaluations left as in a new solve."""
        snes, host = self._snes, self._host
        names = tolerances.swap_defaults(snes, Choices.of(snes).our_defaults, to_ours=False)
        self._has_own_limits, most = names.isdisjoint({"max_it"}), snes.max_funcs
        snes.max_funcs = most + (most >= 0) * (snes.getFunctionEvaluations() if self._first else 0)
        raises, adapts = capi.swap_raising(snes, False), host.leave_forcing_to_petsc(True)
        vets, self._host.tally.may_set_back = self._host.tally.may_set_back, False
        try:
            yield
        finally:
            self._host.tally.may_set_back, snes.max_funcs = vets, most
            host.leave_forcing_to_petsc(adapts)
            capi.swap_raising(snes, raises)
            tolerances.swap_defaults(snes, names, to_ours=True)

    def _hear(self, k: int, lengths: Evidence) -> int:
        driver, evaluator, space = self._driver, self._evaluator, self._evaluator.space
        norm, last = lengths.function_norm, self._point
        step = space.view(self._snes.getSolutionUpdate()) if k else 0 * last.x
        if evaluator.is_map:
            step = evaluator.free_function()
        self._point = Point(space.view(evaluator.x).copy(), -step, norm, norm)
        evaluator.hold_evaluated(point := self._point)
        is_of_function = not has_left_npc(self._snes)
        if is_of_function:
            driver.offer(point)
        if is_of_function and not k:
            driver.criterion.begin(point)
        verdict = Verdict(self._test(k, lengths))
        if verdict.reason > 0 and is_of_function:
            moved, fall = space.norm(point.x - last.x), norm / (last.function_norm or math.inf)
            is_local = 0 < moved <= LONG_STEP * lengths.size and fall < 0.5
            is_known = is_local and verdict.reason == Reason.CONVERGED_FNORM_RELATIVE
            error = moved * fall if is_known else math.inf
            verdict = self._confirmed(verdict, error)
        elif verdict.reason < 0:
            verdict = verdict._replace(is_stall=not self._ends_the_solve(verdict.reason))
        self._verdict = driver.show_reference_point(point, lengths, verdict, self._first)
        return self._verdict.reason

    def _test(self, k: int, lengths: Evidence) -> int:
        host, numbers = self._host, (k, lengths.function_norm, lengths.size, lengths.step)
        self._snes.setIterationNumber(k)
        self._snes.setFunctionNorm(lengths.function_norm)
        if reason := host.reason() or (host.test(*numbers) if host.tests else 0):
            self._driver.is_aborted |= reason < 0 and bool(host.has_own_test or host.reason())
            return reason
        if k >= self._snes.max_it:
            return Reason.DIVERGED_MAX_IT if host.tests else Reason.CONVERGED_ITS
        is_spent = host.settings.max_operators and self._driver.is_out_of_operators()
        return Reason.DIVERGED_MAX_IT if is_spent else 0

    def _confirmed(self, verdict: Verdict, error: float) -> Verdict:
        """PETSc's success stands. If it is in doubt, another row may still mend it."""
        driver = self._driver
        # What the user's own atol lets through gets only a warning, afterwards.
        is_final = verdict.reason in (Reason.CONVERGED_ITS, Reason.CONVERGED_FNORM_ABS)
        if is_final or not driver.is_ours_to_test:
            return verdict
        with self._host.tally.aside():
            if self._snes.hasNPC():
                # It may have left the F of an earlier point in the vector.
                self._evaluator.function(self._point)
            doubt = driver.criterion.doubt(self._point, error)
        self._evaluator.return_to(self._point)
        if doubt:
            driver.acceptable.offer(self._point, verdict.reason)
        return verdict._replace(is_stall=bool(doubt))

    def _ends_the_solve(self, reason: int) -> bool:
        """A limit of the user's own does."""
        if reason == Reason.DIVERGED_LINEAR_SOLVE:
            return self._snes.getMaxKSPFailures() > 1
        is_limit = reason == Reason.DIVERGED_FUNCTION_COUNT or self._has_own_limits
        return self._driver.is_aborted or (reason in LIMITS and is_limit)

    def _end(self, reason: int) -> Failure:
        verdict, point = self._verdict, self._point
        if not verdict.reason:
            # It has ended between two iterates.
            # PETSc's line searches set some reasons themselves.
            self._driver.is_aborted |= self._host.reason() < 0 and reason not in (
                *FAILURES,
                *LIMITS,
            )
            self._host.clear_reason()
            self._host.place(point, self._driver.number - 1)
            if reason > 0 and not self._evaluator.function(point):
                verdict = self._confirmed(Verdict(reason), math.inf)
            else:
                verdict = Verdict(reason, is_stall=not self._ends_the_solve(reason))
        if not verdict.is_stall:
            self._driver.leaves_last = self._leads
            raise Stop(verdict, point)
        return Failure(verdict.reason, point)
