"""Following a branch of solutions to a target: how far to step, and what to do after a failure.

docs/ladder.md has the rules.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.protocols import Family
from ...records import Stage
from .arclength import Arc
from .branch import Branch, Solution
from .corrector import LOOSE, TIGHT, Corrected, Dot, Limits

# All of these are by judgement, checked on Bratu's problem, combustion and the cavity.
# The first step, as a share of the way.
FIRST_STEP = 1 / 32
# Steps are sized so that the prediction misses by this share of the solution's change.
MISS = 0.5
GROWTH = 3.0
# After a solve of so few iterations the step doubles, whatever the miss.
EASY = 2
# A step goes at most this share of the way to a fold.
APPROACH = 0.9
# The least step, and the accuracy of a fold, as shares of the way come.
RESOLUTION = 1e-6
LEAST_ULPS = 16
# Another branch is looked for at this share of that way beyond a fold.
PAST = 1e-3
MOST_SOLVES = 200
# A solve may take at least so many iterations, and multiply its residual by so much.
LEAST_ITERATIONS, DIVERGENCE = 6, 2.0


# What a checkpoint holds of a `StepControl`, beside its branch and its arc.
STORED = ["folds_passed", "has_arrived", "is_over", "fold", "_may_turn", "_is_settled", "_step"]
STORED += ["_first_step", "_failures", "_usual_iterations", "_approaches", "_jump"]

Corrector = Callable[[float, np.ndarray, Limits], Corrected]


class StepControl:
    """Each `advance` makes one solve, until ``is_over``.

    It steps in the parameter with ``correct``. At the first sign of trouble it asks ``linearise``
    for the means to go on along an `Arc`. If that leads nowhere, it steps up to the fold. If
    it ``places_folds``, it finds each accurately, and makes sure that the last is no branch point.

    Attributes
    ----------
    branch
        Its last solution is the furthest reached.
    has_arrived, fold
        Whether the target is solved, and else the parameter at the fold that is in the way, if any.
    folds_passed
        Where the branch turned on the way to its last solution.
    """

    def __init__(
        self,
        correct: Corrector,
        dot: Dot,
        ends: tuple[float, float],
        step: float | None = None,
        linearise: Callable[[], Family | None] = lambda: None,
        places_folds: bool = False,
    ) -> None:
        start, target = ends
        self._places_folds = places_folds
        self.branch = Branch(lambda x: math.sqrt(abs(dot(x, x))))
        self.folds_passed: list[float] = []
        self._dot, self._linearise, self._may_turn = dot, linearise, True
        self._arc: Arc | None = None
        self.has_arrived = self.is_over = self._is_settled = False
        self.fold: float | None = None
        self._correct, self._start, self._target = correct, start, target
        self._step = self._first_step = step or FIRST_STEP * abs(target - start)
        self._failures = self._usual_iterations = self._approaches = 0
        self._jump = math.inf

    def begin(self, guess: np.ndarray) -> Stage:
        """Solve at the start, with the user's own limits."""
        is_there = self._start == self._target
        x, iterations = self._correct(self._start, guess, Limits(None if is_there else TIGHT))
        if x is not None:
            self.branch.add(self._start, x, is_accurate=True)
            self._usual_iterations = iterations // 2
        self.has_arrived, self.is_over = is_there and x is not None, is_there or x is None
        return Stage(self._start, x is not None, iterations)

    def advance(self) -> Stage:
        last = self.branch.last
        if last.parameter == self._target:
            return self._solve_again(None)
        if self._may_turn and last.chord and (self._failures or self._next_parameter()[1]):
            self._set_out()
        if self.fold is not None:
            return self._step_past_fold()
        if self._arc:
            self._arc.places_folds = self._places_folds
            return self._leave_arc() if self._arc.is_over else self._arc.advance()
        if self._failures >= 2 and not last.is_accurate:
            return self._solve_again(TIGHT)
        parameter, is_near_fold = self._next_parameter()
        guess = self.branch.predict(parameter)
        is_tight = is_near_fold or self._failures >= 2 or self._is_closing_in()
        limits = self._limits(TIGHT if is_tight else LOOSE)
        if self._may_turn and not (is_tight or self._failures):
            limits = limits._replace(reach=self._reach(guess) or math.inf)
        x, iterations = self._correct(parameter, guess, limits)
        self._step = abs(parameter - last.parameter)
        if x is None or self._has_jumped(x, guess):
            self._back_off()
            return Stage(parameter, False, iterations, "" if x is None else "left the branch")
        is_predicted = len(self.branch.solutions) > 1
        self.branch.add(parameter, x, is_tight)
        self._lengthen(self.branch.norm(x - guess) if is_predicted else 0.0, iterations)
        self._failures, self._jump = 0, math.inf
        if not is_tight:
            self._usual_iterations = iterations
        self._approaches += is_near_fold
        self._look_for_fold()
        return Stage(parameter, True, iterations, "near a fold" if is_near_fold else "")

    def solution_of(self, stage: Stage) -> np.ndarray:
        """That of the last stage, if it was accepted."""
        is_on_arc = self._arc and self._arc.here.parameter == stage.parameter
        return self._arc.here.x if self._arc and is_on_arc else self.branch.last.x

    def settle(self) -> Stage | None:
        """At an end short of the target, hold the furthest solution to the user's tolerances."""
        if self.has_arrived or not self.branch.solutions or self._is_settled:
            return None
        if self._arc and (stage := self._leave_arc(None)).accepted:
            return stage
        return self._solve_again(None)

    def outcome(self) -> str:
        if not self.branch.solutions:
            return f"could not solve at the start, {self._start:.8g}"
        here = self.branch.last.parameter
        if self.has_arrived:
            folds = ", ".join(f"{fold:.4g}" for fold in self.folds_passed)
            return f"reached {here:.8g}" + (f", round folds near {folds}" if folds else "")
        if self.fold is not None:
            return f"met a fold at {self.fold:.7g}, where the solutions turn back"
        if self._is_settled and here == self._target:
            return f"reached {here:.8g}, but could not meet the tolerances there"
        why = "no step beyond it succeeds" if self.is_over else "it has used up its solves"
        return f"stopped at {here:.8g}: {why}"

    def snapshot(self) -> tuple[dict[str, Any], list[np.ndarray]]:
        """All that is needed to go on from the last stage."""
        solutions, (arc, vectors) = (
            self.branch.solutions,
            self._arc.snapshot() if self._arc else (None, []),
        )
        branch = [(each.parameter, each.chord, each.is_accurate) for each in solutions]
        values = {name: np.asarray(getattr(self, name)).tolist() for name in STORED}
        return values | {"branch": branch, "arc": arc}, [each.x for each in solutions] + vectors

    def restore(self, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        for name in STORED:
            setattr(self, name, values[name])
        pairs = zip(values["branch"], vectors, strict=False)
        self.branch.solutions = [Solution(at, x, *rest) for (at, *rest), x in pairs]
        if values["arc"] and (problem := self._linearise()):
            ends, rest = (self._start, self._target), vectors[len(values["branch"]) :]
            self._arc = Arc.restored(problem, self._dot, ends, values["arc"], rest)

    def _set_out(self) -> None:
        last, self._may_turn = self.branch.last, False
        if problem := self._linearise():
            foreseen = self.branch.predict(self._next_parameter()[0]) - last.x
            distance = min(self.branch.norm(foreseen), last.chord)
            ends = self._start, self._target
            self._arc = Arc.leaving(problem, self._dot, last.parameter, last.x, distance, ends)

    def _leave_arc(self, rtol: float | None = TIGHT) -> Stage:
        """Go on from its furthest solution, if a solve at that parameter bears it out."""
        assert self._arc
        arc, self._arc = self._arc, None
        *before, last = arc.furthest
        is_there = last.parameter == self._target
        limits = self._limits(None if is_there else rtol)._replace(divergence=math.inf)
        x, iterations = self._correct(last.parameter, last.x, limits)
        if x is not None and before:
            self.branch.solutions = []
            self.branch.add(before[0].parameter, before[0].x, is_accurate=False)
            self.branch.add(last.parameter, x, is_accurate=True)
            self.folds_passed, self._failures = arc.folds_passed, 0
            self._step = abs(last.parameter - before[0].parameter) or self._step
            self.has_arrived = self.is_over = is_there
        return Stage(last.parameter, x is not None, iterations, "solved again, more tightly")

    def _step_past_fold(self) -> Stage:
        """At a pitchfork the branch turns back too, but another goes on through the same point."""
        assert self.fold is not None
        last, way = self.branch.last, self.fold - self._start
        parameter = self.fold + math.copysign(
            min(PAST * abs(way), abs(self._target - self.fold)), way
        )
        reach = self.branch.distance_back(parameter - self.fold) / 2
        x, iterations = self._correct(parameter, last.x.copy(), self._limits(TIGHT**2))
        if x is None or not self.branch.norm(x - last.x) < reach:
            self.is_over = True
            return Stage(parameter, False, iterations, "beyond the fold")
        self.branch.solutions, self.fold = [], None
        self.branch.add(parameter, x, is_accurate=True)
        self._step, self._may_turn = self._first_step, True
        self._failures = self._approaches = 0
        return Stage(parameter, True, iterations, "past a branch point")

    def _next_parameter(self) -> tuple[float, bool]:
        here, fold = self.branch.last.parameter, self.branch.fold()
        rest, wanted = self._target - here, max(self._step, LEAST_ULPS * math.ulp(here))
        # Equal steps leave no sliver at the end.
        step = abs(rest) / max(math.ceil(abs(rest) / wanted - 0.25), 1)
        if fold is not None and step > APPROACH * abs(fold - here):
            is_short = abs(rest) < abs(fold - here) and not self._failures
            if not is_short:
                return here + APPROACH * (fold - here), True
        return (self._target if step == abs(rest) else here + math.copysign(step, rest)), False

    def _is_closing_in(self) -> bool:
        return self._approaches > 0 and self.branch.fold() is not None

    def _limits(self, rtol: float | None) -> Limits:
        """The limits widen with each failure, in case it is they that are at fault."""
        iterations = max(LEAST_ITERATIONS, 2 * self._usual_iterations)
        if rtol is None:
            return Limits(None, 20 * iterations)
        iterations *= 1 if rtol == LOOSE else 3
        doubts = min(max(self._failures - 1, 0), 3)
        return Limits(rtol, iterations * 2**doubts, DIVERGENCE * 10**doubts)

    def _solve_again(self, rtol: float | None) -> Stage:
        """A loose solve can end where there is no solution, such as just beyond a fold."""
        last = self.branch.solutions.pop()
        limits = self._limits(rtol)._replace(divergence=math.inf)
        x, iterations = self._correct(last.parameter, last.x.copy(), limits)
        if x is not None:
            self.branch.add(last.parameter, x, is_accurate=True)
            self.has_arrived = rtol is None and last.parameter == self._target
            self.is_over |= self.has_arrived
        elif last.is_accurate or not self.branch.solutions:
            # The solution is there, so shorter steps would not help the user's tolerances.
            self.branch.solutions.append(last)
            self.is_over = self._is_settled = True
        else:
            self._step = abs(last.parameter - self.branch.last.parameter)
            self._failures = max(self._failures, 1)
            self._back_off()
        return Stage(last.parameter, x is not None, iterations, "solved again, more tightly")

    def _reach(self, guess: np.ndarray) -> float:
        """How far from its prediction a solution may lie."""
        norm, last = self.branch.norm, self.branch.last
        if len(self.branch.solutions) < 2:
            return math.inf
        return max(2 * norm(guess - last.x), 0.1 * norm(last.x))

    def _has_jumped(self, x: np.ndarray, guess: np.ndarray) -> bool:
        """A jump is far longer than foreseen, and unlike a kink does not shrink with the step."""
        miss = self.branch.norm(x - guess)
        if miss <= self._reach(guess):
            return False
        has_shrunk = miss < 0.75 * self._jump < math.inf
        self._jump = miss
        return not has_shrunk

    def _back_off(self) -> None:
        self._failures += 1
        self._step /= 2 if self._failures == 1 else 4
        # Until the last solution has been checked, the fault may lie with that.
        self.is_over = self._step < self._resolution() and self.branch.last.is_accurate
        self._look_for_fold()

    def _lengthen(self, miss: float, iterations: int) -> None:
        chord = self.branch.last.chord
        factor = MISS * chord / miss if miss else GROWTH
        if not self._failures:
            self._step *= min(max(factor, 2 if iterations <= EASY else 1), GROWTH)

    def _look_for_fold(self) -> None:
        """A kink can look like one, but not for three steps."""
        fold, last = self.branch.fold(), self.branch.last
        if fold is None or self._approaches < 3 or not last.is_accurate:
            return
        is_in_the_way = (self._target - fold) * (fold - self._start) > 0
        # Where no step is left to try, the estimate will get no better.
        allowed = self._resolution() * (100 if self.is_over else 1)
        if is_in_the_way and abs(fold - last.parameter) < allowed:
            self.fold, self.is_over = fold, not self._places_folds

    def _resolution(self) -> float:
        here = self.branch.last.parameter
        way = abs(here - self._start) or self._first_step
        return max(RESOLUTION * way, LEAST_ULPS * math.ulp(here))
