"""The homotopy from Anderson's iterate x₀, for when Newton has failed and Anderson has stalled.

With a form for the operator, it is that of -snes_aa_homotopy, begun at x₀. Otherwise it is Newton's
homotopy, F(x) = (1 − t) F(x₀): the path that damped Newton steps follow, up to its first fold.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from ..errors import SetupError
from ..methods.continuation.path import Path
from ..methods.method import Context
from .evaluation import Evaluator
from .host import SNESHost
from .linear.linearisation import Linearisation
from .linear.system import LinearSystem
from .workspace import Workspace


def path(context: Context, host: SNESHost, evaluator: Evaluator, work: Workspace) -> Path:
    here = context.solve.iterates.current
    atol = context.driver.tolerance(here.norm)
    if context.problem.can_blend and host.map_name == "ksp":
        with suppress(SetupError):
            first = here.x + here.w
            return Path(context, context.problem.blend(here.x, first), first, atol)

    host.hold(here)
    function, load = (evaluator.function_vector.copy() for _ in range(2))
    newton = work.newton_solver(host.snes, host.map_name)

    def set_up(t: float, x: np.ndarray) -> np.ndarray:
        load.axpby(1 - t, 0, function)
        return x

    system = LinearSystem(newton.snes, work.space, evaluator.tally, evaluator.domain)
    inside = partial(newton.loaded, host.snes, evaluator.domain, load)
    return Path(context, Linearisation(system, inside, set_up, (0.0, 1.0)), here.x.copy(), atol)
