"""Every accelerator behind one interface, with one referee to count and to stop them."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aa
import numpy as np
import scipy.optimize
from petsc4py import PETSc

from ..measure import Verdict
from . import kinsol
from .common import Map

PLUGIN = {"snes_type": "python", "snes_python_type": "snes_aa.AndersonSNES"}
OURS = "snes-aa"
BUDGET, RTOL = 400, 1e-8


class Referee:
    """The map as the solvers get it. The first evaluation that meets the tolerance ends the run.

    If an ``answer`` is given, a run that ends at any other fixed point has failed.
    """

    def __init__(
        self,
        g: Map,
        budget: int = BUDGET,
        rtol: float = RTOL,
        atol: float = 0,
        answer: np.ndarray | None = None,
    ) -> None:
        self.g, self.budget, self.rtol, self.atol, self.answer = g, budget, rtol, atol, answer
        self.is_wrong = False
        self.norms: list[float] = []
        self.solved_in: int | None = None

    @property
    def is_over(self) -> bool:
        return self.solved_in is not None or self.is_wrong or len(self.norms) >= self.budget

    @property
    def verdict(self) -> Verdict:
        return "right" if self.solved_in else "wrong" if self.is_wrong else "fails"

    def __call__(self, x: np.ndarray) -> np.ndarray:
        image = np.full_like(x, np.nan)
        with np.errstate(all="ignore"):
            if np.isfinite(x).all():
                # These are how NumPy and SciPy say that x is outside the map's domain.
                with suppress(ValueError, np.linalg.LinAlgError):
                    image = self.g(x)
            if not self.is_over:
                self.norms.append(float(np.linalg.norm(image - x)))
                if self.norms[-1] <= max(self.rtol * self.norms[0], self.atol):
                    self.is_wrong = self.answer is not None and not _is_near(x, self.answer)
                    self.solved_in = None if self.is_wrong else len(self.norms)
        return image


def _is_near(x: np.ndarray, answer: np.ndarray) -> bool:
    return bool(np.linalg.norm(x - answer) <= 1e-3 * np.linalg.norm(answer))


def plain_limit(g: Map, start: np.ndarray) -> np.ndarray:
    """Where plain iteration ends, given as many steps as it needs."""
    x, first = start, np.linalg.norm(g(start) - start)
    for _ in range(10**6):
        x, last = g(x), x
        if np.linalg.norm(x - last) <= 1e-11 * first:
            return x
    raise RuntimeError("plain iteration does not converge")


def perturbed_starts(start: np.ndarray, count: int) -> list[np.ndarray]:
    """The initial guess, and copies with a little noise."""
    noise = np.random.default_rng(0).standard_normal((count - 1, len(start)))
    return [start, *(start + 1e-6 * (abs(start).max() or 1.0) * noise)]


def make_snes(function: Callable[..., None], x: PETSc.Vec, options: dict[str, Any]) -> PETSc.SNES:
    snes, database = PETSc.SNES().create(x.comm), PETSc.Options("bench_")
    snes.setOptionsPrefix("bench_")
    snes.setFunction(function, x.duplicate())
    for name, value in options.items():
        database[name] = value
    snes.setFromOptions()
    for name in options:
        del database[name]
    return snes


def run_snes(referee: Referee, start: np.ndarray, options: dict[str, Any]) -> PETSc.SNES:
    x = PETSc.Vec().createWithArray(start.copy(), comm=PETSc.COMM_SELF)
    snes = make_snes(lambda _, x, f: f.setArray(x.array_r - referee(x.array_r)), x, options)
    snes.setConvergenceTest(lambda *_: snes.ConvergedReason.CONVERGED_ITS if referee.is_over else 0)
    # PETSc raises when LAPACK fails on its least squares.
    with suppress(*(() if options["snes_type"] == "python" else (PETSc.Error,))):
        snes.solve(None, x)
    return snes


def ours(referee: Referee, start: np.ndarray, **options: Any) -> None:
    named = {f"snes_aa_{name}": value for name, value in options.items()}
    run_snes(referee, start, PLUGIN | named).destroy()


def picard(referee: Referee, start: np.ndarray, depth: int | None) -> None:
    x = start
    while not referee.is_over and np.isfinite(x).all():
        x = referee(x)


def _petsc(kind: str) -> Callable[[Referee, np.ndarray, int | None], None]:
    def solve(referee: Referee, start: np.ndarray, depth: int | None) -> None:
        options = {} if depth is None else {f"snes_{kind}_m": depth}
        run_snes(referee, start, {"snes_type": kind, **options}).destroy()

    return solve


def petsc_broyden(referee: Referee, start: np.ndarray, depth: int | None) -> None:
    options = {} if depth is None else {"snes_qn_m": depth}
    run_snes(referee, start, {"snes_type": "qn", "snes_qn_type": "broyden", **options}).destroy()


def _pypi(is_type_1: bool) -> Callable[[Referee, np.ndarray, int | None], None]:
    """anderson-acceleration has no default depth, so it gets the settings of its own examples."""

    def solve(referee: Referee, start: np.ndarray, depth: int | None) -> None:
        settings = {"type1": True, "regularization": 1e-8} if is_type_1 else {}
        accelerator, x = aa.AndersonAccelerator(len(start), depth or 10, **settings), start.copy()
        while not referee.is_over and np.isfinite(x).all():
            last, x = x, referee(x).copy()
            accelerator.safeguard(x, last)
            accelerator.apply(x, last)

    return solve


def scipy_anderson(referee: Referee, start: np.ndarray, depth: int | None) -> None:
    def residual(x: np.ndarray) -> np.ndarray:
        if referee.is_over:
            raise scipy.optimize.NoConvergence
        return referee(x) - x

    options = {} if depth is None else {"M": depth}
    with (
        warnings.catch_warnings(),
        suppress(scipy.optimize.NoConvergence, ValueError, OverflowError),
    ):
        warnings.simplefilter("ignore")
        scipy.optimize.anderson(residual, start, f_tol=0, maxiter=10**6, **options)


def kinsol_anderson(referee: Referee, start: np.ndarray, depth: int | None) -> None:
    def g(x: np.ndarray, out: np.ndarray) -> bool:
        out[:] = referee(x)
        return not referee.is_over and bool(np.isfinite(out).all())

    kinsol.solve(g, start, depth)


PEERS: dict[str, Callable[..., None]] = {
    "PETSc anderson": _petsc("anderson"),
    "Picard": picard,
    "PETSc ngmres": _petsc("ngmres"),
    "PETSc Broyden": petsc_broyden,
    "SciPy anderson": scipy_anderson,
    "KINSOL": kinsol_anderson,
    "aa type I": _pypi(True),
    "aa type II": _pypi(False),
}
