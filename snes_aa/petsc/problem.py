"""A SNES as the methods' `Problem`, for one solve."""

from contextlib import ExitStack
from functools import cached_property

import numpy as np

from ..core.bounds import Box
from ..core.dynamics import Dynamics
from ..core.point import Point
from ..core.protocols import Family, Map, OperatorKind
from ..methods.operator_map import OperatorMap
from .compat import capi
from .evaluation import Evaluator
from .linear.linearisation import Linearisation
from .linear.operators import KSPOperator, Source
from .linear.system import LinearSystem
from .maps import MAPS
from .workspace import Workspace


class SNESProblem:
    def __init__(self, evaluator: Evaluator, work: Workspace, map_name: str) -> None:
        self.evaluator, self._work = evaluator, work
        self._operators: dict[int, KSPOperator] = {}
        self.function, self.why_not_finite = evaluator.function, evaluator.why_not_finite
        self.hold, self.take_over = evaluator.return_to, evaluator.hold_evaluated
        self.function_at, self.is_map = evaluator.function_at, evaluator.is_map
        self.guard = evaluator.guard
        self._without_lag: ExitStack | None = None
        self.last_boundary_values = work.last_boundary_values
        self.can_blend = bool(work.firedrake) and not evaluator.box
        self.map: Map
        if map_name == "ksp":
            self.map = OperatorMap(self.operator(), lags=False)
        else:
            self.map = MAPS[map_name](evaluator)

    @property
    def derives_jacobian(self) -> bool:
        return bool(self._work.firedrake) and self._work.settings.operator == "auto"

    @property
    def stamp(self) -> int:
        return self.evaluator.function_vector.stateGet()

    @property
    def operators_built(self) -> int:
        return self.evaluator.tally.operators

    @cached_property
    def dynamics(self) -> Dynamics:
        return self._work.dynamics(self.evaluator.snes, self.function_at)

    def end_lag(self) -> None:
        if self._without_lag is None:
            self._without_lag = ExitStack()
            self._without_lag.enter_context(capi.without_lag(self.evaluator.snes))

    def noise(self) -> np.ndarray:
        return self._work.noise(self.evaluator.snes)

    def residual(self, point: Point, whole: bool = False) -> np.ndarray:
        evaluator = self.evaluator
        evaluator.return_to(point)
        function = evaluator.space.view(evaluator.function_vector)
        return (function if whole else evaluator.free_function()).copy()

    def coarse_solution(self, guess: np.ndarray, box: Box | None) -> np.ndarray | None:
        work, snes, last = self._work, self.evaluator.snes, self._work.last_solution
        assert work.firedrake
        if work.coarse is None:
            work.coarse = work.firedrake.CoarseProblem(
                snes, work.settings, work.objects.get("mass")
            )
        moved = np.ones(1, bool) if last is None else guess != last
        if last is not None and work.fixed is not None:
            moved[work.fixed] = False
        return work.coarse.start(guess, not work.space.any(moved.any()), box)

    def crosses_pole(self, guess: np.ndarray, root: Point) -> bool:
        work, snes = self._work, self.evaluator.snes
        if not (work.firedrake and work.space.is_real):
            return False
        work.poles = work.poles or work.firedrake.Poles(snes)
        return work.poles.lie_between(guess, root.x)

    def operator(self, kind: OperatorKind | None = None) -> KSPOperator:
        return self._operator_of(self._work.supply.source(self.evaluator.snes, kind))

    def operator_in_use(self) -> KSPOperator | None:
        """The one that was last set up, in this solve or an earlier one."""
        in_use = self._work.supply.in_use
        return self._operator_of(in_use) if in_use else None

    def blend(self, guess: np.ndarray, first: np.ndarray) -> Family:
        work, evaluator, operator = self._work, self.evaluator, self.operator()
        assert work.firedrake
        if work.blend is None:
            with operator.source.context():
                jacobian = work.firedrake.jacobian_of(operator.system.snes)
            work.blend = work.firedrake.Blend(evaluator.snes, jacobian)
        blend, fixed = work.blend, evaluator.fixed
        blend.anchor(guess, first)
        operator.release()

        def set_up(t: float, x: np.ndarray) -> np.ndarray:
            blend.set_t(t)
            if fixed is not None:
                # An inexact linear solve moves Dirichlet values, and F would never bring them back.
                x = x.copy()
                x[fixed] = first[fixed]
            return x

        system = LinearSystem(blend.snes, work.space, evaluator.tally, evaluator.domain)
        return Linearisation(
            system, blend.context, set_up, (0.0, 1.0), load=evaluator.snes.getRhs()
        )

    def finish(self, has_converged: bool) -> None:
        """What has led to no solution is not worth keeping."""
        if self._without_lag:
            self._without_lag.close()
        while self._operators:
            _, operator = self._operators.popitem()
            operator.unshift()
            if not has_converged:
                operator.forget()
            elif self._work.settings.operator == "auto":
                operator.age.solution = self.evaluator.space.view(self.evaluator.x).copy()
        if self._work.coarse:
            solution = self.evaluator.space.view(self.evaluator.x)
            self._work.last_solution = solution.copy() if has_converged else None
        del self.map

    def _operator_of(self, source: Source) -> KSPOperator:
        if id(source) not in self._operators:
            self._operators[id(source)] = KSPOperator(source, self.evaluator, self._make_room)
        return self._operators[id(source)]

    def _make_room(self, source: Source) -> None:
        """Only one set of factors is kept at a time."""
        supply = self._work.supply
        if supply.in_use and supply.in_use is not source:
            self._operator_of(supply.in_use).release()
        supply.in_use = source
