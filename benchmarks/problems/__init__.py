"""The suite. Families marked as set aside must play no part in choosing defaults."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import fields, integral, models, optimisation
from .common import FixedPoint


@dataclass(frozen=True)
class Case:
    family: str
    build: Callable[..., FixedPoint]
    arguments: dict[str, Any]
    set_aside: bool
    chaotic: bool

    @property
    def name(self) -> str:
        values = (f"{key}={value:g}" for key, value in self.arguments.items())
        return " ".join((self.family, *values))


def _family(
    build: Callable[..., FixedPoint],
    names: str,
    *rows: Any,
    set_aside: bool = False,
    chaotic: bool = False,
) -> list[Case]:
    table = (row if isinstance(row, tuple) else (row,) for row in rows)
    return [
        Case(build.__name__, build, dict(zip(names.split(), row, strict=True)), set_aside, chaotic)
        for row in table
    ]


SUITE = [
    *_family(models.plaplace, "n p", (16, 1.06), (48, 1.06), (24, 1.3), (24, 3), chaotic=True),
    *_family(models.helmholtz, "n k0", (400, 2), (400, 5), (1000, 8), (1000, 9), chaotic=True),
    *_family(models.cavity, "n re", (2, 400), (2, 1000)),
    *_family(integral.h_equation, "c", 0.5, 0.99, 1.0),
    *_family(integral.sinkhorn, "blur", 1e-2, 1e-3),
    *_family(fields.bratu, "load", 3, 6.8),
    *_family(fields.nonlinear_diffusion, "contrast", 3, 8, 14, chaotic=True),
    *_family(fields.jacobi, "peclet shift", (0, 0), (60, 0), (0, 70)),
    *_family(optimisation.poisson_mixture, "gap", 2.0, 4.0, chaotic=True),
    *_family(optimisation.tensor_als, "collinearity", 0.5, 0.9, chaotic=True),
    *_family(optimisation.value_iteration, "discount", 0.9, 0.99, 0.999),
    *_family(optimisation.logistic_descent, "ridge", 1e-2, 1e-4),
    *_family(
        fields.bingham_duct,
        "yield_stress smoothing",
        (0.1, 1e-2),
        (0.2, 1e-3),
        (0.2, 1e-5),
        set_aside=True,
        chaotic=True,
    ),
    *_family(fields.porous_convection, "rayleigh", 50, 200, 600, set_aside=True),
    *_family(fields.flexible_tube, "added_mass", 0.5, 5, 50, set_aside=True),
    *_family(optimisation.lasso, "penalty", 0.1, 0.01, set_aside=True, chaotic=True),
    *_family(integral.hartree_scf, "length", 10, 40, 100, set_aside=True, chaotic=True),
    *_family(integral.hard_spheres, "packing", 0.2, 0.35, 0.45, set_aside=True, chaotic=True),
]
