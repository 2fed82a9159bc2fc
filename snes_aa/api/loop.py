"""Solves on a user's values: what `fixed_point` and `Stepper` share."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import collective
from ..checks.probes import Probes
from ..checks.stopping import GO_ON, Stopping, Tolerances, Verdict
from ..collective import Communicator
from ..core.events import Kind
from ..core.fields import Fields, one_field
from ..core.point import Point, Step
from ..diagnosis import Case, Diagnosis, Trace, diagnose
from ..driver import restart
from ..errors import SetupError, is_domain_error
from ..files.checkpoint import Part
from ..files.logs import Log
from ..methods.anderson.accelerator import Accelerator
from ..methods.anderson.spectrum import Stability
from ..options import parsing, scopes
from ..options.values import Real
from ..reasons import Reason
from .values import norms
from .values.layout import Layout
from .values.subject import MapSubject

# Below this, the square of a converged residual would be below the least normal number.
TINY = 1e-140
KEYWORDS = ("rtol", "atol", "bounds", "objective", "comm")
OF_FIXED_POINT = ("max_it", "callback")


class Iteration:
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
        self._host = scopes.Host(is_snes=False, has_several_solves=has_several_solves)
        scopes.check(self.settings, self._host)
        self._doubts = parsing.doubts(given, self.settings)
        self.comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm  # type: ignore[union-attr]
        self._solves, self._files_begun = 0, set[str]()
        self.verdict, self.stability = GO_ON, Stability()

    def begin(
        self, x: Any, image: Any, residual_at: Callable[[np.ndarray], np.ndarray] | None
    ) -> None:
        """Start a solve. With ``residual_at``, doubtful iterates can be probed."""
        settings, is_trusted = self.settings, self.verdict.reason >= 0
        if not (self._solves and self.layout.fits(x)):
            self._lay_out(x, image)
        box = None if self.bounds is None else self.layout.box(self.bounds)
        objective = self._objective_at if self._objective else None
        guess, space = self.layout.flatten(x, "x"), self.layout.space
        if (
            0
            < (size := max(map(space.largest, (guess, self.layout.flatten(image, "g(x)")))))
            < TINY
        ):
            raise SetupError(
                f"x and g(x) are no larger than {size:.0e}, where squares underflow. Rescale them"
            )
        self.accelerator.start(guess, is_trusted, box, objective)
        self._guess = guess
        self.stability = Stability()
        resolution = self.layout.resolution
        divtol = math.inf if settings.recovery else 1e4
        tolerances = Tolerances(self._rtol, self._atol, resolution**0.75, resolution, divtol)
        probes = Probes(self.accelerator.product, residual_at)
        fields = self.accelerator.field_test(probes, resolution, is_step=True)
        self.stopping = Stopping(settings, tolerances, probes, is_step=True, fields=fields)
        self.log = Log(self.layout.comm, settings, self._solves, self._files_begun, self._display)
        self.verdict, self._solves = GO_ON, self._solves + 1
        if settings.checkpoint or settings.restart:
            parts: dict[str, Part] = {"records": self.log, "stopping": self.stopping}
            reals = self.layout.reals_per_entry
            self._checkpoints = restart.checkpoints(self.accelerator, "function", reals, **parts)
        if settings.checkpoint:
            self._checkpoints.check_destination(settings.checkpoint)

    def load_checkpoint(self) -> Point | None:
        """The iterate at which this solve restarts, if it does. Then call `resume`."""
        if not self.settings.restart or self._solves > 1:
            return None
        self._checkpoints.load(self.settings.restart)
        return self.accelerator.current

    def resume(self, residual_at: Callable[[np.ndarray], np.ndarray]) -> None:
        path, accelerator = self.settings.restart or "", self.accelerator
        restart.check_map(path, accelerator, lambda x: Point(x, residual_at(x)), restart.EXACT)
        self.verdict = self.stopping.judge_again(accelerator.current)
        self.log.publish()

    def ask(self) -> np.ndarray:
        self._point = self.accelerator.ask()
        return self._point.x

    def tell(
        self, x: np.ndarray, image: np.ndarray, failure: int = 0, max_it: float = math.inf
    ) -> Step:
        point, iteration = self._point, len(self.log.records)
        point.x[:] = x
        with np.errstate(all="ignore"):
            np.subtract(image, x, point.w)
        step = self.accelerator.tell(failure)
        journal = self.accelerator.journal
        if not step.failure:
            self.verdict = self.stopping.judge(
                step.point, step.evidence, iteration == 0, step.origin
            )
            if self.verdict.reason > 0:
                self.stability = self.accelerator.stability()
                words = filter(None, (self.verdict.message, self.stability.warning))
                self.verdict = self.verdict._replace(message="; ".join(words))
            if self.verdict.message:
                journal.note(Kind.VERDICT, message=self.verdict.message)
        self.log.add(step.record, math.nan if step.failure else step.point.norm)
        journal.end_iteration(step.record)
        if step.failure:
            self.verdict = Verdict(step.failure, step.record.event)
        if not self.verdict.reason and iteration >= max_it:
            self.verdict = Verdict(Reason.DIVERGED_MAX_IT)
        self.log.publish()
        if self.settings.monitor_fields and self.log.is_monitored:
            self.log.show_fields(self._fields, self.layout.space, w=step.point.w)
        path, interval = self.settings.checkpoint, self.settings.checkpoint_interval
        if path and restart.is_due(iteration, self.verdict.reason, interval):
            self._checkpoints.save(path)
        return step

    @np.errstate(all="ignore")
    def residual(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        point = Point(x, image - x)
        if self.accelerator.box:
            self.accelerator.box.project(point)
        return point.w

    def diagnose(self, residual_at: Callable[[np.ndarray], np.ndarray]) -> Diagnosis | None:
        """Look into the solve, if it has failed."""
        accelerator, (reason, message), layout = self.accelerator, self.verdict, self.layout
        if reason >= 0 or self.settings.diagnose == "off" or not (self._rtol or self._atol):
            return None
        traces = [Trace(record.residual_norm, 0) for record in self.log.records]
        subject = MapSubject(residual_at, layout), layout.space, self._fields, self.settings
        ends = self._guess, accelerator.best.x, reason, message
        story = "Anderson acceleration", traces, accelerator.journal.events
        diagnosis = diagnose(Case(*subject, *ends, *story, accelerator.box))
        if self.settings.diagnose != "quiet":
            diagnosis.show(layout.comm)
        return diagnosis

    @property
    def _fields(self) -> Fields:
        return self.accelerator.fields or one_field(self.layout.space)

    def solution(self) -> Any:
        """The iterate that passed the test, or else the best. `plain` stops at its last."""
        reason, weights = self.verdict.reason, self.accelerator.product.weights
        is_last = reason > 0 or (reason == Reason.DIVERGED_MAX_IT and not self._leaves_best)
        point = self.accelerator.current if is_last else self.accelerator.best
        if reason > 0 and weights is not None:
            # The test says nothing of what a seminorm ignores, so that part comes from g(x).
            return self.layout.value(point.x + (weights == 0) * point.w)
        return self.layout.value(point.x)

    @property
    def _leaves_best(self) -> bool:
        return self.settings.recovery and len(self.log.records) > 2

    def _objective_at(self, x: np.ndarray) -> float:
        assert self._objective is not None
        try:
            value = float(self._objective(self.layout.value(x)))
        except Exception as error:
            if not (self.log.records and is_domain_error(error, self.settings.domain_errors)):
                raise
            value = math.nan
        # All ranks must agree to the last bit, and hear of one rank's failure.
        return self.layout.space.total(value * (self.layout.comm.rank == 0))

    def _lay_out(self, x: Any, image: Any) -> None:
        settings = self.settings
        self.layout = layout = Layout(x, image, self.comm, settings.coefficients == "complex")
        product = norms.inner_product(
            layout, settings, *map(self._objects.get, ("inner_product", "weights"))
        )
        fields: Fields | None = layout.fields()
        if fields and len(fields.names) == 1 and not (settings.fields or settings.field_weights):
            fields = None
        self.accelerator = Accelerator(product, settings, fields)
        if not self._solves:
            host = replace(self._host, is_complex=not layout.space.is_real)
            self._doubts += scopes.doubts(settings, host)
        while self._doubts:
            collective.warn(layout.comm, self._doubts.pop(0))

    def _display(self, stream: str, line: str) -> None:
        if self.layout.comm.rank == 0:
            print(line, file=getattr(sys, stream), flush=True)
