"""Our own solvers on a sequence."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

import snes_aa

from ..maps.solvers import PLUGIN, make_snes
from .peers import Scheme, Sweep


class InLoop:
    """The loop of docs/time-stepping.md."""

    def __init__(self, predicts: bool, **options: Any) -> None:
        self._stepper, self._predicts = snes_aa.Stepper(**options), predicts

    def solve(self, sweep: Sweep, last: np.ndarray) -> None:
        self._stepper.reset()
        x = self._stepper.predict(last) if self._predicts else last
        while not (found := sweep(x))[1]:
            x = self._stepper.step(x, found[0])


class AsSNES:
    """F(x) = x − g(x), under the referee's test. Its first sweep is at the last solution."""

    def __init__(self) -> None:
        self._snes: PETSc.SNES | None = None

    def solve(self, sweep: Sweep, last: np.ndarray) -> None:
        x, self._sweep = PETSc.Vec().createWithArray(last.copy(), comm=PETSc.COMM_SELF), sweep
        if self._snes is None:
            self._snes = make_snes(self._function, x, PLUGIN | {"snes_aa_reuse": "auto"})
            self._snes.setConvergenceTest(lambda *_: 2 * self._has_converged)
        self._snes.solve(None, x)
        if not self._has_converged:
            raise ValueError("the solve has failed")

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        image, self._has_converged = self._sweep(x.array_r.copy())
        f.setArray(x.array_r - image)


OURS: dict[str, Callable[[], Scheme]] = {
    "reuse auto": partial(InLoop, True, reuse="auto"),
    "the SNES type": AsSNES,
    "predictor alone": partial(InLoop, True),
    "reuse 3": partial(InLoop, False, reuse=3),
    "no reuse": partial(InLoop, False),
}
