"""Maps that are computed inexactly. The errors are a function of x, so that runs repeat."""

import zlib

import numpy as np

from . import fields, integral
from .common import FixedPoint


def _errors(x: np.ndarray) -> np.ndarray:
    """A vector of about length 1, which changes wholly with any change in x."""
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal(len(x)) / len(x) ** 0.5


def loose_solves(rayleigh: float, error: float) -> FixedPoint:
    """Porous convection, with an error in proportion to the step, as a Krylov solver leaves."""
    exact, start = fields.porous_convection(rayleigh)

    def g(x: np.ndarray) -> np.ndarray:
        image = exact(x)
        return image + error * np.linalg.norm(image - x) * _errors(x)

    return g, start


def noise_floor(blur: float) -> FixedPoint:
    """Sinkhorn's map, with noise at a tenth of the tolerance."""
    exact, start = integral.sinkhorn(blur)
    level = 1e-9 * np.linalg.norm(exact(start) - start)
    return lambda x: exact(x) + level * _errors(x), start
