"""Solves of x = g(x) on a user's values: what `fixed_point` and `Stepper` share."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import collective
from ..checks.stability import Stability, stability_of_map
from ..checks.stopping import GO_ON
from ..checks.stopping.probes import Probes
from ..core.bounds import Box
from ..core.events import Kind
from ..core.point import Point
from ..diagnosis import Diagnosis, diagnose
from ..driver import restart
from ..driver.driver import Driver
from ..driver.host import Host
from ..errors import SetupError
from .forecast import Forecast
from .request import Request
from .values.subject import FunctionSubject

# Below this, the square of a converged residual would be below the least normal number.
TINY = 1e-140

Residual = Callable[[np.ndarray], np.ndarray]


def residual(box: Box | None, x: np.ndarray, image: np.ndarray) -> np.ndarray:
    point = Point(x, image - x)
    if box:
        box.project(point)
    return point.w


class Loop:
    """Call `lay_out` and `begin` with the first x and g(x), and then `ask` and `tell` in turn."""

    def __init__(self, request: Request) -> None:
        self.request, self.settings, self.verdict = request, request.settings, GO_ON
        # Whether the last solve has got near its solution, and the worst secant that it has seen.
        self._has_settled, self._secant = False, 1.0
        self._is_back_at_last = False

    def lay_out(self, x: Any, image: Any) -> None:
        """Unless an earlier solve was on values like these."""
        if not self.knows(x, image):
            self.request.lay_out(x, image)
            self.layout, self._accelerator = self.request.layout, self.request.accelerator
            product, fields = self._accelerator.product, self._accelerator.fields
            self.forecast = Forecast(self._accelerator.experience.predictor, product, fields)

    def begin(
        self,
        guess: np.ndarray,
        image: np.ndarray,
        residual_at: Residual | None,
        max_it: float = math.inf,
    ) -> None:
        """Start a solve. With ``residual_at``, doubtful iterates can be probed."""
        layout, checkpoint = self.layout, self.settings.checkpoint
        self.forecast.is_belied_by(guess)
        if 0 < (size := max(layout.space.largest_of([guess, image]))) < TINY:
            raise SetupError(
                f"x and g(x) are no larger than {size:.0e}, where squares underflow. Rescale them"
            )
        self.solve, self.log = self.request.start(guess, self._has_settled)
        host, probes = Host(self.request.tolerances(max_it)), Probes(self.solve, residual_at)
        host.reals_per_entry = layout.reals_per_entry
        self.driver = Driver(self.solve, self._accelerator, host, probes, self.log, is_step=True)
        self.verdict = GO_ON
        if checkpoint:
            self.driver.checkpoints().check_destination(checkpoint)

    def knows(self, x: Any, image: Any = None) -> bool:
        """Whether an earlier solve was on values like these."""
        return bool(self.request.solves) and self.layout.fits(x, image)

    @property
    def has_solution(self) -> bool:
        return bool(self.request.solves) and self.forecast.last is not None

    def end(self) -> np.ndarray | None:
        """Let go of a solve. Returns where it has got to, unless that is far from a solution."""
        accelerator, reason = self._accelerator, self.verdict.reason
        is_open = not (reason or self.solve.iterates.is_empty)
        self._has_settled = reason > 0 or (is_open and accelerator.has_settled())
        self._secant = max(self.driver.criterion.estimate.trend.secants, default=self._secant)
        accelerator.finish(self._has_settled)
        return self._point.x if self._has_settled else None

    def predict(self, duration: float) -> np.ndarray:
        return self.layout.rounded(self.forecast.predict(duration, self.request.box()))

    def last_solution(self) -> np.ndarray:
        return self.forecast.last_within(self.request.box())

    def load_checkpoint(self) -> Point | None:
        """The iterate at which this solve restarts, if it does. Then call `resume`."""
        if not self.settings.restart or self.request.solves > 1:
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

    def diagnose(self, residual_at: Residual) -> Diagnosis | None:
        """Look into the solve, if it has failed."""
        choice = self.settings.diagnose
        if (
            self.verdict.reason >= 0
            or choice == "off"
            or not (self.request.rtol or self.request.atol)
        ):
            return None
        subject = FunctionSubject(lambda x: -residual_at(x), self.layout)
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

    def _measure_from_last_solution(self, x: np.ndarray) -> None:
        """Or rtol would ask for all that a prediction has gained. Its ‖w‖ is underestimated."""
        if self.forecast.aim is not None and self.forecast.last is not None:
            (distance,) = self.solve.product.norms(x - self.forecast.last)
            self.driver.criterion.estimate.measure_from(distance / self._secant)
