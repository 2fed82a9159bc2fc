"""Solves on a user's values: what `fixed_point` and `Stepper` share."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import collective
from ..checks.stability import Stability, stability_of_map
from ..checks.stopping import GO_ON, Tolerances
from ..checks.stopping.probes import Probes
from ..collective import Communicator
from ..core import traps
from ..core.bounds import Box
from ..core.events import Kind
from ..core.point import Point
from ..core.solve import Solve
from ..diagnosis import Diagnosis, diagnose
from ..driver import restart
from ..driver.driver import Driver
from ..driver.host import Host
from ..errors import SetupError, is_domain_error, refusing_depth
from ..files.logs import Log
from ..methods.anderson.accelerator import Accelerator
from ..options import parsing, scopes
from ..options.values import Real
from .forecast import Forecast
from .values import leaves, norms
from .values.layout import Layout
from .values.subject import MapSubject

# Below this, the square of a converged residual would be below the least normal number.
TINY = 1e-140
# PETSc's, for the paper's bare algorithm. Recovery deals with growth by itself.
DIVTOL = 1e4
KEYWORDS = ("rtol", "atol", "bounds", "objective", "comm")
OF_FIXED_POINT = ("max_it", "callback")

Residual = Callable[[np.ndarray], np.ndarray]


class Loop:
    """Call `begin` with the first x and g(x), and then `ask` and `tell` in turn."""

    def __init__(
        self,
        rtol: float,
        atol: float,
        bounds: Any,
        objective: Callable[[Any], float] | None,
        comm: Communicator | None,
        options: dict[str, Any],
        has_several_solves: bool,
    ) -> None:
        if not (objective is None or callable(objective)):
            raise SetupError(
                f"objective must be a function of x, not this {type(objective).__name__}"
            )
        self.bounds, self._objective = bounds, objective
        parsing.check_keywords(options, KEYWORDS + (() if has_several_solves else OF_FIXED_POINT))
        given = {name: value for name, value in options.items() if value is not None}
        self._rtol = parsing.checked("rtol", Real("[0, 1)"), rtol)
        self._atol = parsing.checked("atol", Real("[0, inf)"), atol)
        self._objects = parsing.take_objects(given)
        self.settings = parsing.resolve(given, None)
        self._facts = scopes.Facts(is_snes=False, has_several_solves=has_several_solves)
        scopes.check(self.settings, self._facts)
        self._doubts = parsing.doubts(given, self.settings)
        self.comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm  # type: ignore[union-attr]
        self._solves, self._files_begun = 0, set[str]()
        self.verdict = GO_ON
        # Whether the last solve has got near its solution, and the worst secant that it has seen.
        self._has_settled, self._secant = False, 1.0
        self._is_back_at_last = False

    def begin(
        self, x: Any, image: Any, residual_at: Residual | None, max_it: float = math.inf
    ) -> None:
        """Start a solve. With ``residual_at``, doubtful iterates can be probed."""
        settings = self.settings
        if not self.knows(x):
            self._lay_out(x, image)
        layout, accelerator = self.layout, self._accelerator
        box, guess = self._box(), layout.flatten(x, "x")
        self.forecast.is_belied_by(guess)
        size = max(map(layout.space.largest, (guess, layout.flatten(image, "g(x)"))))
        if 0 < size < TINY:
            raise SetupError(
                f"x and g(x) are no larger than {size:.0e}, where squares underflow. Rescale them"
            )
        self.solve = solve = Solve(settings, accelerator.product, accelerator.fields, guess, box)
        objective = self._objective_at if self._objective else None
        accelerator.start(solve, self._has_settled, objective)

        stol, divtol = layout.resolution**0.75, math.inf if settings.recovery else DIVTOL
        host = Host(
            Tolerances(self._rtol, self._atol, stol, layout.resolution, divtol, False, max_it)
        )
        host.reals_per_entry = layout.reals_per_entry
        self.log = Log(layout.comm, settings, self._solves, self._files_begun, self._display)
        probes = Probes(solve, residual_at)
        self.driver = Driver(solve, accelerator, host, probes, self.log, is_step=True)
        self.verdict, self._solves = GO_ON, self._solves + 1
        if settings.checkpoint:
            self.driver.checkpoints().check_destination(settings.checkpoint)

    def knows(self, x: Any) -> bool:
        """Whether an earlier solve was on values like this one."""
        return bool(self._solves) and self.layout.fits(x)

    @property
    def has_solution(self) -> bool:
        return bool(self._solves) and self.forecast.last is not None

    def within_bounds(self, x: Any) -> Any:
        """A copy of a value of any layout."""
        x = leaves.copy(x)
        if self.bounds is None:
            return x
        layout = Layout(x, x, self.comm, False)
        return layout.value(np.clip(layout.flatten(x, "x"), *layout.box(self.bounds)))

    def end(self) -> np.ndarray | None:
        """Let go of a solve. Returns where it has got to, unless that is far from a solution."""
        accelerator, reason = self._accelerator, self.verdict.reason
        is_open = not (reason or self.solve.iterates.is_empty)
        self._has_settled = reason > 0 or (is_open and accelerator.has_settled())
        self._secant = max(self.driver.criterion.estimate.trend.secants, default=self._secant)
        accelerator.finish(self._has_settled)
        return self._point.x.copy() if self._has_settled else None

    def predict(self, duration: float) -> np.ndarray:
        return self.layout.rounded(self.forecast.predict(duration, self._box()))

    def last_solution(self) -> np.ndarray:
        """Within the bounds."""
        assert self.forecast.last is not None
        return np.clip(self.forecast.last, *box) if (box := self._box()) else self.forecast.last

    def load_checkpoint(self) -> Point | None:
        """The iterate at which this solve restarts, if it does. Then call `resume`."""
        if not self.settings.restart or self._solves > 1:
            return None
        self.driver.checkpoints().load(self.settings.restart)
        return self.solve.iterates.current

    def resume(self, residual_at: Residual) -> None:
        path = self.settings.restart or ""
        restart.check_map(path, self.solve, lambda x: Point(x, residual_at(x)), restart.EXACT)
        self.verdict = self.driver.resume()

    def ask(self) -> np.ndarray:
        self._point = self._accelerator.ask()
        self._is_back_at_last = self.verdict.reason == 0 and self.forecast.is_belied_by(
            self._point.x
        )
        if self._is_back_at_last:
            self.solve.journal.note(Kind.PREDICTION_BELIED)
            self._point = self._accelerator.ask(self.last_solution())
        return self._point.x

    def tell(self, x: np.ndarray, image: np.ndarray, failure: int = 0) -> bool:
        """Says whether there is a point left to try."""
        self._point.x[:] = x
        np.subtract(image, x, self._point.w)
        self.driver.begin_iteration()
        step = self._accelerator.tell(failure, is_new_map=self._is_back_at_last)
        self.verdict = self.driver.give_up(step) if step.failure else self.driver.tell(step)
        if self.driver.iteration == 1 and not step.failure:
            self._measure_from_last_solution(x)
        return not step.failure

    def residual(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        point = Point(x, image - x)
        if self.solve.box:
            self.solve.box.project(point)
        return point.w

    def diagnose(self, residual_at: Residual) -> Diagnosis | None:
        """Look into the solve, if it has failed."""
        choice = self.settings.diagnose
        if self.verdict.reason >= 0 or choice == "off" or not (self._rtol or self._atol):
            return None
        subject = MapSubject(residual_at, self.layout)
        diagnosis = diagnose(self.driver.case(subject, self.verdict, "Anderson acceleration"))
        if choice != "quiet":
            diagnosis.show(self.layout.comm)
        return diagnosis

    def stability(self, residual_at: Residual) -> Stability:
        """That of the solution, with a warning unless it is stable."""
        point = self.driver.solution(self.verdict.reason, self.solve.iterates.current)
        found = stability_of_map(self.solve, residual_at, point.x, self.layout.resolution)
        stability = found.public(self.layout.value)
        if found.verdict == "unstable":
            words = (
                f"this fixed point is unstable: g has the eigenvalue {1 + stability.eigenvalue:.3g}"
            )
            collective.warn(self.layout.comm, f"{words}. To leave it, add some of stability.mode")
        elif found.verdict == "not checked":
            words = "the stability of this fixed point could not be checked"
            collective.warn(self.layout.comm, f"{words}: {found.reason}")
        return stability

    def solution(self) -> Any:
        """The iterate that passed the test. While the solve goes on, it is the best."""
        reason, iterates = self.verdict.reason, self.solve.iterates
        point = self.driver.solution(reason, iterates.current) if reason else iterates.best
        return self.layout.value(point.x)

    def _box(self) -> Box | None:
        return None if self.bounds is None else self.layout.box(self.bounds)

    def _measure_from_last_solution(self, x: np.ndarray) -> None:
        """Or rtol would ask for all that a prediction has gained. Its ‖w‖ is underestimated."""
        if self.forecast.aim is not None and self.forecast.last is not None:
            (distance,) = self.solve.product.norms(x - self.forecast.last)
            self.driver.criterion.estimate.measure_from(distance / self._secant)

    def _objective_at(self, x: np.ndarray) -> float:
        assert self._objective is not None
        try:
            given = self.layout.value(x)
            with traps.theirs():
                value = float(self._objective(given))
        except Exception as error:
            if not (self.log.records and is_domain_error(error, self.settings.domain_errors)):
                raise
            value = math.nan
        # All ranks must agree to the last bit, and hear of one rank's failure.
        return self.layout.space.total(value * (self.layout.comm.rank == 0))

    @refusing_depth()
    def _lay_out(self, x: Any, image: Any) -> None:
        settings = self.settings
        self.layout = layout = Layout(x, image, self.comm, settings.coefficients == "complex")
        product = norms.inner_product(
            layout, settings, *map(self._objects.get, ("inner_product", "weights"))
        )
        self._accelerator = accelerator = Accelerator(product, settings, layout.fields())
        self.forecast = Forecast(accelerator.experience.predictor, product, accelerator.fields)
        if not self._solves:
            facts = replace(self._facts, is_complex=not layout.space.is_real)
            self._doubts += scopes.doubts(settings, facts)
        while self._doubts:
            collective.warn(layout.comm, self._doubts.pop(0))

    def _display(self, stream: str, line: str) -> None:
        if self.layout.comm.rank == 0:
            print(line, file=getattr(sys, stream), flush=True)
