"""Checkpoints of a solve, whichever host drives it, and the check that a restart fits its map."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..collective import Communicator
from ..core.point import Point
from ..core.solve import Solve
from ..errors import CheckpointError
from ..files.checkpoint import Checkpoints, Part
from ..methods.anderson.accelerator import Accelerator
from ..reasons import LIMITS

# The relative change that is too much: in what is computed exactly, and in what comes of a solve.
# By judgement.
EXACT, INEXACT = 1e-6, 0.1
# After so many iterations, each write is followed by a pause of so many times its own length.
LONG, PAUSE = 200, 4


def checkpoints(
    accelerator: Accelerator, map_name: str, reals_per_entry: int, parts: dict[str, Part]
) -> Checkpoints:
    """``reals_per_entry`` is 2 where the accelerator sees each complex entry as two reals."""
    settings, space = accelerator.settings, accelerator.space
    diagonal = accelerator.product.diagonal
    layout = [0, *(np.cumsum(space.sizes) // reals_per_entry).tolist()]
    problem: dict[str, Any] = {
        "size": layout[-1],
        "number of ranks": space.comm.size,
        "layout": layout,
        "scalar type": f"{reals_per_entry} x {space.dtype.str}",
        "map": map_name,
        "norm": settings.norm,
        "inner product's trace": f"{space.total(0 if diagonal is None else diagonal.sum()):.8g}",
        "choice of fields": list(settings.fields),
        "field_weights": settings.field_weights,
        "recovery": settings.recovery,
        "beta": settings.beta if settings.has_steady_beta else "variable",
    }
    return Checkpoints(space.comm, problem, {"accelerator": accelerator, **parts}, accelerator)


class Schedule:
    """A checkpoint holds all records so far. So in a long solve of cheap iterations, one is passed
    over if the last has only just been written. That loses less work than a few writes take."""

    def __init__(self, comm: Communicator, interval: int) -> None:
        self._comm, self._interval, self._not_before = comm, interval, 0.0

    def is_due(self, iteration: int, reason: int) -> bool:
        if reason or iteration % self._interval:
            return reason in LIMITS
        return iteration <= LONG or self._comm.bcast(time.time() >= self._not_before)

    @contextmanager
    def writing(self) -> Iterator[None]:
        begun = time.time()
        yield
        self._not_before = (now := time.time()) + PAUSE * (now - begun)


def check_map(
    path: str, solve: Solve, evaluate: Callable[[np.ndarray], Point], tolerance: float
) -> Point:
    """Refuse a restart unless the map gives the stored residual at the stored iterate.

    ``evaluate`` gives w and ‖F‖ there, and the result is returned. A stored ‖F‖ decides, since an
    inexact solve or a lagged operator cannot change it. Otherwise w may change by ``tolerance``
    times its norm.
    """
    stored, product = solve.iterates.current, solve.product

    def distance(one: Point, other: Point) -> float:
        if has_function:
            return abs(one.function_norm - other.function_norm)
        return product.norms(one.w - other.w)[0]

    fresh = evaluate(stored.x)
    has_function = tolerance > EXACT and not math.isnan(stored.function_norm)
    scale, allowed = (stored.function_norm, EXACT) if has_function else (stored.norm, tolerance)
    # Near its floor a residual is all rounding, whose order may differ from run to run.
    rounding = 1e3 * product.space.epsilon * product.norms(stored.x)[0]
    mismatch = distance(fresh, stored)
    if mismatch <= allowed * scale + rounding * scale / (stored.norm or 1):
        return fresh
    # A noisy map differs from itself too.
    if not mismatch <= 10 * distance(fresh, evaluate(stored.x)):
        raise CheckpointError(
            f"{path} does not fit this problem: at its iterate the residual has changed by "
            f"{mismatch:.3g}, where its norm was {scale:.3g}. Either the function has changed, or "
            "the unknowns are numbered differently, as a mesh partitioner may do on each run"
        )
    return fresh
