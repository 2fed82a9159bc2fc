"""Solving x = g(x) for a Python function g."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..collective import Communicator
from ..options import parsing
from ..options.values import Integer
from ..reasons import Reason
from ..records import Record
from . import values
from .driver import Driver
from .layout import Layout


@dataclass(frozen=True)
class Result:
    """The end of a `fixed_point` solve, converged or not.

    Attributes
    ----------
    x
        The solution. After a failure it is the best iterate, and at ``max_it`` the last.
    reason, message
        Why the solve ended, as a SNES would say it, and sometimes in words too.
    evaluations
        The calls of g.
    history
        One `Record` for each iteration.
    """

    x: Any
    reason: Reason
    message: str
    evaluations: int
    history: list[Record]

    @property
    def converged(self) -> bool:
        return self.reason > 0

    def __repr__(self) -> str:
        message = f", message={self.message!r}" if self.message else ""
        outcome = f"reason={self.reason.name}{message}, evaluations={self.evaluations}"
        return f"Result(x={self.x!r}, {outcome})"


def fixed_point(
    g: Callable[[Any], Any],
    x0: Any,
    rtol: float = 1e-8,
    atol: float = 0.0,
    max_it: int = 10_000,
    *,
    comm: Communicator | None = None,
    **options: Any,
) -> Result:
    """Solve x = g(x) by Anderson acceleration. Call it on every rank.

    Parameters
    ----------
    g
        It gets a new value each time, which it may change or keep. A NaN in its result says that
        x is outside its domain.
    x0
        A number, an array, a PETSc Vec, a Firedrake Function, or a tuple of those with one for
        each field. It is not changed.
    rtol, atol, max_it
        The tolerances on ‖g(x) − x‖, and the most iterations.
    comm
        Give a communicator if each array is one rank's piece of a longer one.
    **options
        Any ``-snes_aa_`` option, by its short name.
    """
    driver, max_it = (
        Driver(rtol, atol, comm, options),
        parsing.checked("max_it", Integer(0), max_it),
    )
    evaluations = 0

    def call(x: Any) -> Any:
        nonlocal evaluations
        evaluations += 1
        return g(x)

    def image_at(x: np.ndarray) -> np.ndarray:
        return driver.layout.flatten(call(driver.layout.value(x)), "g(x)")

    def residual_at(x: np.ndarray) -> np.ndarray:
        x = driver.layout.rounded(x)
        with np.errstate(all="ignore"):
            return image_at(x) - x

    image = call(values.copy(x0))
    driver.begin(x0, image, residual_at)
    layout: Layout = driver.layout
    try:
        if driver.load_checkpoint():
            driver.resume(residual_at)
        else:
            driver.tell(driver.ask(), layout.flatten(image, "g(x)"), max_it=max_it)
        while not driver.verdict.reason:
            x = layout.rounded(driver.ask())
            driver.tell(x, image_at(x), max_it=max_it)
    finally:
        driver.log.close()
    driver.log.report_failures()
    reason, message = driver.verdict
    return Result(driver.solution(), Reason(reason), message, evaluations, driver.log.records)
