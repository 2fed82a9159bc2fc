"""In place of Newton's method, a point that passes PETSc's own test is never given up.

keep the last point that has passed PETSc's test
go on while that mends what our own test doubts
then return it with the doubt, unless it is plainly no solution
"""

from ..checks.stopping import StoppingCriterion, Verdict
from ..checks.stopping.criterion import FAR, LONG_STEP
from ..core.point import Point, Step
from ..core.progress import Stagnation
from ..core.protocols import Problem
from ..reasons import Reason

# Both are by judgement. A later point takes its place unless that has this many times the least
# ‖F‖, since it may well be better in a field that the norm hides.
WORSE = 10
# We go on for so many iterations with no halving, or more if halvings have been slow.
IDLE_STEPS = 2


class Acceptable:
    """For one solve. ``point`` is the one that is kept, if there is one."""

    def __init__(self, problem: Problem, criterion: StoppingCriterion) -> None:
        self._problem, self._criterion = problem, criterion
        self.point: Point | None = None
        self._reason, self._least = 0, 0.0
        self._of_function, self._of_w, self._idle = Stagnation(), Stagnation(), 0

    def offer(self, point: Point, reason: int) -> None:
        """``reason`` is PETSc's for it."""
        if not self.point:
            self._least = point.function_norm
            self._of_function, self._of_w, self._idle = Stagnation(), Stagnation(), 0
        if point.function_norm <= WORSE * self._least:
            self.point, self._reason = point.copy(), reason
            self._least = min(self._least, point.function_norm)

    def has_ceased_to_mend(self, step: Step) -> bool:
        """Call it for each iteration, once there is a point."""
        iterate, pace = step.point, self._criterion.estimate.trend.of_w.steps_per_halving
        gains = self._of_function.follow(iterate.function_norm), self._of_w.follow(iterate.norm)
        self._idle = 0 if any(gains) else self._idle + 1
        return self._idle >= IDLE_STEPS * (1 + pace) or self._only_drifts(step)

    def settle(self) -> tuple[Verdict, Point] | None:
        """The success to end with, if there is one. The point is no longer kept."""
        (point, self.point), criterion = (self.point, None), self._criterion
        if point is None or self._problem.function(point):
            return None
        doubt = criterion.doubt(point, is_final=True)
        if doubt and self._reason != Reason.CONVERGED_FNORM_ABS and criterion.is_refuted(point):
            return None
        words = doubt and f"PETSc's test is met, but {doubt}"
        return Verdict(self._reason, words, is_doubtful=bool(doubt)), point

    def is_only_tolerance_unmet(self, best: Point, first_norm: float) -> bool:
        """Whether the ``best`` point is a solution, so that no other method could do better."""
        if not best.function_norm <= FAR * first_norm:
            return False
        point = best.copy()
        return not (self._problem.function(point) or self._criterion.doubt(point, is_final=True))

    def _only_drifts(self, step: Step) -> bool:
        """Whether F is small and w is not, and only because w has a part along a null vector."""
        iterate, kept = step.point, self.point
        if not (kept and step.evidence and kept.function_norm == iterate.function_norm):
            return False
        if iterate.norm <= LONG_STEP * step.evidence.size:
            return False
        doubt = self._problem.function(kept) or self._criterion.doubt(kept)
        self._problem.hold(iterate)
        return not doubt
