"""Acceleration inside a loop that the user owns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import collective
from ..collective import Communicator
from ..core import traps
from ..errors import ConvergenceError, SetupError
from ..methods.anderson.spectrum import Dominant
from ..options import parsing, scopes
from ..options.values import Real
from ..reasons import Reason
from ..records import Record
from .loop import Loop, residual
from .request import Request
from .values import leaves

FACTS = scopes.Facts(is_snes=False, has_function=False)


class Stepper:
    """Turns ``x = g(x)`` in a loop into ``x = stepper.step(x, g(x))``. Use it on every rank.

    x and the arguments are as for `fixed_point`. The tolerances only set `converged`: the loop may
    go on, or use a test of its own. It can be pickled and copied at any step, if x can.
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
        self._loop = Loop(Request(rtol, atol, bounds, objective, comm, options, FACTS))
        self._has_begun = self._is_restarting = False
        self._failure = ""
        # Where the last solve has got to, if `predict` has yet to hear of that.
        self._reached: np.ndarray | None = None
        self._predicted: np.ndarray | None = None

    @property
    def history(self) -> list[Record]:
        """One record for each `step` since the last `reset`."""
        return self._loop.log.records if self._has_begun else []

    @property
    def reason(self) -> Reason:
        """The verdict on the x last given to `step`, as a SNES would say it."""
        return Reason(self._loop.verdict.reason if self._has_begun else 0)

    @property
    def converged(self) -> bool:
        return self.reason > 0

    @property
    def eigenvalue(self) -> complex:
        """Once `converged`, an estimate of g's dominant eigenvalue. NaN if there is none."""
        return self._dominant.eigenvalue

    @property
    def repels(self) -> bool:
        """Whether that shows the solution to repel plain iteration."""
        return self._dominant.repels

    @property
    def solution(self) -> Any:
        """The x that converged, or else the best so far. None before the first `step`."""
        return self._loop.solution() if self._has_begun else None

    @property
    def _dominant(self) -> Dominant:
        return self._loop.driver.spectrum.dominant if hasattr(self._loop, "driver") else Dominant()

    @traps.off()
    def step(self, x: Any, gx: Any) -> Any:
        """The next point to evaluate, as a new value of the same kind, given gx = g(x).

        x need not be the point last returned. A NaN in either says that x is outside the map's
        domain, and the next point is then a safer one.

        Raises
        ------
        ConvergenceError
            If there is none: the map failed at the first x, or shorter steps fail too.
        """
        loop = self._loop
        if self._failure:
            raise ConvergenceError(self._failure, self.reason)
        comm = loop.layout.comm if self._has_begun else loop.request.comm_of(x)
        collective.on_all(comm, partial(_refuse_one_value_twice, x, gx))
        if not self._has_begun:
            loop.lay_out(x, gx)
        point, image = loop.layout.flatten(x, "x"), loop.layout.flatten(gx, "g(x)")
        if not self._has_begun:
            if loop.forecast.aim is not None and loop.layout.space.any(
                not np.isfinite(image).all()
            ):
                loop.forecast.aim, self._predicted = None, loop.last_solution()
                return loop.layout.value(self._predicted)
            loop.begin(point, image, None)
            self._has_begun = True
            if stored := loop.load_checkpoint():
                self._is_restarting = True
                return loop.layout.value(stored.x)
            loop.ask()
        if self._is_restarting:
            loop.resume(lambda _: residual(loop.solve.box, point, image))
            self._is_restarting = False
        elif not loop.tell(point, image):
            self._failure = f"no point is left to try ({self.reason.name}): {loop.verdict.message}"
            raise ConvergenceError(self._failure, self.reason)
        return loop.layout.value(loop.ask())

    @traps.off()
    def reset(self) -> None:
        """Begin another solve at the next `step`. Call it on every rank.

        The option ``reuse`` carries history over, unless x then has another kind, type or shape.
        """
        if self._predicted is not None and not self._has_begun:
            # The user's own test has passed it at once.
            self._reached = self._predicted
        self._end_solve()

    def _end_solve(self) -> None:
        if self._has_begun:
            self._loop.log.close()
            self._loop.log.report_failures()
            self._reached = self._loop.end()
        self._has_begun = self._is_restarting = False
        self._failure, self._predicted = "", None

    @traps.off()
    def predict(self, x: Any = None, dt: float = 1.0) -> Any:
        """The next solve's first iterate, as a new value within the bounds. It calls `reset`.

        Where no extrapolation has lately served, it is the last solution.

        Parameters
        ----------
        x
            The last solution that you have accepted. Without it, that is where the last solve has
            got to, unless that solve was far from converging.
        dt
            The length of the coming time step, if that varies.
        """
        loop, duration = self._loop, parsing.checked("dt", Real("(0, inf)"), dt)
        if x is None:
            self._end_solve()
        else:
            self.reset()
        if x is not None and not loop.knows(x):
            return loop.request.within_bounds(x)
        if x is None and (self._reached is None and not loop.has_solution):
            raise SetupError("there is no solution to predict from yet. Give yours: predict(x)")
        given = None if x is None else loop.layout.flatten(x, "x")
        loop.forecast.follow(self._reached, given)
        self._reached, self._predicted = None, loop.predict(duration)
        return loop.layout.value(self._predicted)


def _refuse_one_value_twice(x: Any, gx: Any) -> None:
    """g may hand some fields back as they came, but not all."""
    pairs = zip(leaves.split(x, "x"), leaves.split(gx, "g(x)"), strict=False)
    if all(leaves.is_shared(*pair) for pair in pairs) or (x is gx and isinstance(x, dict)):
        raise SetupError(
            "x and g(x) are the same object, so g has overwritten x and the residual is lost. "
            "Give g a copy: stepper.step(x, g(x.copy()))"
        )
