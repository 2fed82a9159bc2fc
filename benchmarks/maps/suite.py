"""The suite. Families marked as set aside must play no part in choosing defaults."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import (
    aside,
    drawn,
    fields,
    integral,
    models,
    noisy,
    optimisation,
    positive,
    published,
    several,
)
from .common import FixedPoint


@dataclass(frozen=True)
class Problem:
    """With ``has_others``, only the fixed point that plain iteration reaches counts as solved."""

    family: str
    build: Callable[..., FixedPoint]
    arguments: dict[str, Any]
    set_aside: bool
    chaotic: bool
    has_others: bool

    @property
    def name(self) -> str:
        values = (f"{key}={value:g}" for key, value in self.arguments.items())
        return " ".join((self.family, *values))


def _family(
    build: Callable[..., FixedPoint],
    names: str,
    *rows: Any,
    chaotic: bool = False,
    has_others: bool = False,
) -> list[Problem]:
    table = (row if isinstance(row, tuple) else (row,) for row in rows)
    traits = build.__module__ in (aside.__name__, drawn.__name__), chaotic, has_others
    return [
        Problem(build.__name__, build, dict(zip(names.split(), row, strict=True)), *traits)
        for row in table
    ]


SEEDS = range(6)
SUITE = [
    *_family(models.plaplace, "n p", (16, 1.06), (48, 1.06), (24, 1.3), (24, 3), chaotic=True),
    *_family(models.helmholtz, "n k0", (400, 2), (400, 5), (1000, 8), (1000, 9), chaotic=True),
    *_family(models.cavity, "n re", (2, 400), (2, 1000)),
    *_family(integral.h_equation, "c", 0.5, 0.99, has_others=True),
    *_family(integral.h_equation, "c", 1.0),
    *_family(integral.sinkhorn, "blur", 1e-2, 1e-3),
    *_family(integral.hartree_scf, "length", 10, 40, 100, chaotic=True),
    *_family(integral.hard_spheres, "packing", 0.2, 0.35, 0.45, chaotic=True),
    *_family(fields.bratu, "load", 3, 6.8, has_others=True),
    *_family(fields.nonlinear_diffusion, "contrast", 3, 8, 14, chaotic=True),
    *_family(fields.jacobi, "peclet shift", (0, 0), (60, 0), (0, 70)),
    *_family(
        fields.bingham_duct,
        "yield_stress smoothing",
        *((0.1, 1e-2), (0.2, 1e-3), (0.2, 1e-5)),
        chaotic=True,
    ),
    *_family(fields.porous_convection, "rayleigh", 50, 200, 600),
    *_family(fields.flexible_tube, "added_mass", 0.5, 5, 50),
    *_family(optimisation.poisson_mixture, "gap", 2.0, 4.0, chaotic=True, has_others=True),
    *_family(optimisation.tensor_als, "collinearity", 0.5, 0.9, chaotic=True),
    *_family(optimisation.value_iteration, "discount", 0.9, 0.99, 0.999),
    *_family(optimisation.logistic_descent, "ridge", 1e-2, 1e-4),
    *_family(optimisation.lasso, "penalty", 0.1, 0.01, chaotic=True),
    *_family(several.magnet, "coupling start", (3, 0.1), (1.5, 0.3), (1.1, 0.01), has_others=True),
    *_family(several.gap_equation, "start", 0.005, 1, has_others=True),
    *_family(several.allen_cahn, "start", 0.01, 0.3, has_others=True),
    *_family(several.allen_cahn_square, "start", 0.05, 0.5, has_others=True),
    *_family(several.logistic_growth, "start", 0.1, has_others=True),
    *_family(several.double_wells, "seed", 0, 1, 2, has_others=True),
    *_family(positive.multiplicative_update, "seed", 0, 1, 2, has_others=True),
    *_family(positive.endogenous_grid, "aversion", 2, 5, has_others=True),
    *_family(noisy.loose_solves, "rayleigh error", (200, 1e-2), (600, 1e-3), chaotic=True),
    *_family(noisy.noise_floor, "blur", 1e-2, 3e-3, chaotic=True),
    *_family(published.hasselblad, "weight mean", (0.25, 2), (0.3, 2.5), has_others=True),
    *_family(published.diagonal_system, "n", 100),
    *_family(published.power_iteration, "n", 100, has_others=True),
    *_family(published.nearest_correlation, "", ()),
    *_family(published.bratu_jacobi, "n", 30, has_others=True),
    *_family(published.electric_field, "n relaxation", (32, 0), (32, 1), (32, 1.8)),
    *_family(published.exchange_economy, "goods", 10),
    *_family(published.normal_mixture, "gap", 2, 3, chaotic=True, has_others=True),
    *_family(published.consumption_smoothing, "discount", 0.95),
    *_family(published.ancestry, "people", 40, chaotic=True, has_others=True),
    *_family(published.interval_censoring, "cells", 12, has_others=True),
    *_family(published.cavity_time_steps, "n re", (20, 100)),
    *_family(aside.richards, "step", 0.02, 0.1, 0.5, chaotic=True),
    *_family(aside.glowing_slab, "thickness", 1, 5, 20, has_others=True),
    *_family(aside.random_magnet, "coupling", 0.26, 0.3, 0.4, has_others=True),
    *_family(aside.channel_capacity, "inputs", 5, 10, 30, has_others=True),
    *_family(aside.demand_inversion, "spread", 0.5, 2, 4),
    *_family(aside.box_splitting, "penalty", 1, 20, 300, chaotic=True),
    *_family(drawn.recurrent_network, "seed", *SEEDS),
    *_family(drawn.rectified_network, "seed", *SEEDS),
    *_family(drawn.robust_regression, "seed", *SEEDS),
    *_family(drawn.traffic_assignment, "seed", *SEEDS),
    *_family(drawn.endemic_state, "seed", *SEEDS, has_others=True),
    *_family(drawn.belief_propagation, "seed", *SEEDS, has_others=True),
    *_family(drawn.soft_bellman, "seed", *SEEDS),
    *_family(drawn.scatter_matrix, "seed", *SEEDS),
    *_family(drawn.gummel_junction, "seed", *SEEDS),
    *_family(drawn.gene_switch, "seed", *SEEDS, has_others=True),
    *_family(drawn.catalyst_pellet, "seed", *SEEDS, has_others=True),
    *_family(drawn.conjugate_heat, "seed", *SEEDS),
    *_family(drawn.deblurring, "seed", *SEEDS, has_others=True),
    *_family(drawn.geometric_median, "seed", *SEEDS),
    # Its paths are so erratic that it takes more seeds to tell anything.
    *_family(drawn.shear_thickening, "seed", *range(18)),
    *_family(drawn.forced_vortices, "seed", *SEEDS),
    *_family(drawn.pipe_network, "seed", *SEEDS),
    *_family(drawn.charge_sloshing, "seed", *SEEDS),
]
