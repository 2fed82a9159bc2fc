"""Linear stability of a root: is there a real λ > 0 with J v = −λ D v?

Arnoldi's process on J⁻¹D finds the modes of least |λ|. Complex pairs are left alone, so that a
steady flow past a Hopf point passes.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..core.krylov import arnoldi
from ..core.mass import PseudoMass
from ..core.point import Point
from ..core.protocols import Operator, Problem
from ..core.solve import Solve
from .differences import Differences

# All of these were fitted on the physical problems.
STEPS = 15
# A Ritz pair is believed if its residual is below this share of the value.
BELIEVED = 0.1
# A mode that grows more slowly than this, beside the stiffest, is neutral to rounding.
NEUTRAL = 1e-13
# The tolerance of iterative solves.
RTOL = 1e-3
# Checks that nobody has asked for may take this share of the work. A screening takes so many steps.
SHARE, SCREENING = 0.04, 4


class Mode(NamedTuple):
    """The most unstable mode that was found, or else the slowest. ``rate`` is its λ."""

    verdict: Literal["stable", "unstable", "not checked"] = "not checked"
    rate: complex = math.nan
    vector: np.ndarray | None = None


@dataclass(slots=True)
class CheckAccount:
    """The work that a solver has earned for checks of its own, in evaluations of F."""

    credit: float = 0.0
    solves: int = 0

    def earn(self, work: float) -> None:
        self.credit, self.solves = self.credit + SHARE * work, self.solves + 1

    def spends(self, cost: float) -> bool:
        if cost > self.credit:
            return False
        self.credit -= cost
        return True


def mode_at(solve: Solve, problem: Problem, root: Point) -> Mode:
    """It builds the Jacobian there, which the next solve can use."""
    mode = Mode()
    with problem.guard():
        mode = _mode_at(solve, problem, root)
    return mode


def _mode_at(solve: Solve, problem: Problem, root: Point) -> Mode:
    operator, box = problem.operator("jacobian"), solve.box
    if problem.function(root) or operator.setup(root):
        return Mode()
    operator.hold(box.is_active(root.x, problem.residual(root, whole=True)) if box else None)
    mode = leading_mode(operator, problem.mass)
    if problem.derives_jacobian or mode.vector is None:
        return mode
    # Picard's operator would call every root stable.
    differences = Differences(solve, problem.function_at)
    return mode if differences.is_jacobian(operator.apply, root.x, mode.vector) else Mode()


def leading_mode(operator: Operator, mass: PseudoMass, steps: int = STEPS) -> Mode:
    """``operator`` must be the Jacobian at the root, with no shift."""
    space, diagonal, failures = mass.space, mass.of(operator), []

    def action(vector: np.ndarray) -> np.ndarray:
        rhs, image = mass.given.multiply(vector) if mass.given else diagonal * vector, space.empty()
        failures.append(operator.solve(rhs * (diagonal != 0), image, rtol=RTOL).failure)
        return image * math.nan if failures[-1] else image

    last = list(arnoldi(space, action, action(space.random(1)[0]), steps, abs(diagonal)))[-1:]
    if not last or any(failures):
        return Mode()
    ((basis, hessenberg),) = last
    values, vectors = np.linalg.eig(hessenberg[:-1])
    is_believed = abs(hessenberg[-1, -1] * vectors[-1]) < BELIEVED * abs(values)
    if not is_believed.any():
        return Mode()
    rates = -1 / values
    stiffest = space.largest(operator.diagonal()) / space.largest(diagonal)
    grows = (
        is_believed & (abs(values.imag) <= 1e-8 * abs(values)) & (rates.real > NEUTRAL * stiffest)
    )
    best = np.argmax(np.where(grows, rates.real, -1) if grows.any() else abs(values) * is_believed)
    vector = (vectors[:, best] @ basis).real
    rate = complex(rates[best]) if rates[best].imag and not grows[best] else float(rates[best].real)
    return Mode("unstable" if grows.any() else "stable", rate, vector / space.largest(vector))
