"""Acceleration inside a loop that the user owns."""

import weakref
from collections.abc import Callable
from typing import Any

from ..collective import Communicator
from ..errors import ConvergenceError
from ..reasons import Reason
from ..records import Record
from .driver import Driver


class Stepper:
    """Turns ``x = g(x)`` in a loop into ``x = stepper.step(x, g(x))``. Use it on every rank.

    x is a number, an array, a PETSc Vec, a Firedrake Function, or a tuple of those with one for
    each field. The arguments are those of `fixed_point`. The tolerances only set `converged`: the
    loop may go on, or use a test of its own.
    """

    def __init__(
        self,
        rtol: float = 1e-8,
        atol: float = 0.0,
        *,
        bounds: tuple[Any, Any] | None = None,
        objective: Callable[[Any], float] | None = None,
        comm: Communicator | None = None,
        **options: Any,
    ) -> None:
        self._driver = Driver(rtol, atol, bounds, objective, comm, options)
        self._has_begun = self._is_restarting = False
        self._failure = ""

    @property
    def history(self) -> list[Record]:
        """One record for each `step` since the last `reset`."""
        return self._driver.log.records if self._has_begun else []

    @property
    def reason(self) -> Reason:
        """The verdict on the x last given to `step`, as a SNES would say it."""
        return Reason(self._driver.verdict.reason if self._has_begun else 0)

    @property
    def converged(self) -> bool:
        return self.reason > 0

    @property
    def eigenvalue(self) -> complex:
        """Once `converged`, an estimate of g's dominant eigenvalue. NaN if there is none."""
        return self._driver.stability.eigenvalue

    @property
    def repels(self) -> bool:
        """Whether that shows the solution to repel plain iteration."""
        return self._driver.stability.repels

    @property
    def solution(self) -> Any:
        """The x that converged, or else the best so far. None before the first `step`."""
        return self._driver.solution() if self._has_begun else None

    def step(self, x: Any, gx: Any) -> Any:
        """The next point to evaluate, as a new value of the same kind, given gx = g(x).

        x need not be the point last returned. A NaN in either says that x is outside the map's
        domain, and the next point is then a safer one.

        Raises
        ------
        ConvergenceError
            If there is none: the map failed at the first x, or shorter steps fail too.
        """
        driver = self._driver
        if self._failure:
            raise ConvergenceError(self._failure, self.reason)
        if not self._has_begun:
            driver.begin(x, gx, None)
            self._has_begun, self._close_log = True, weakref.finalize(self, driver.log.close)
            if stored := driver.load_checkpoint():
                self._is_restarting = True
                return driver.layout.value(stored.x)
            driver.ask()
        point, image = driver.layout.flatten(x, "x"), driver.layout.flatten(gx, "g(x)")
        if self._is_restarting:
            driver.resume(lambda _: driver.residual(point, image))
            self._is_restarting = False
        elif driver.tell(point, image).failure:
            self._failure = (
                f"no point is left to try ({self.reason.name}): {driver.verdict.message}"
            )
            raise ConvergenceError(self._failure, self.reason)
        return driver.layout.value(driver.ask())

    def reset(self) -> None:
        """Begin another solve at the next `step`. The option ``reuse`` carries history over."""
        if self._has_begun:
            self._close_log()
            self._driver.log.report_failures()
        self._has_begun = self._is_restarting = False
        self._failure = ""
