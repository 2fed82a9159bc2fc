"""The keywords that `fixed_point`, `root` and `Stepper` share, checked and laid out."""

import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import collective
from ..checks.stopping import Tolerances
from ..collective import SERIAL, Communicator
from ..core.bounds import Box
from ..core.solve import Solve
from ..files.logs import Log
from ..methods.anderson.accelerator import Accelerator
from ..options import parsing, scopes
from ..options.values import Real
from .functions import UserObjective, check_callable
from .values import leaves, norms
from .values.layout import Layout

# PETSc's, for the paper's bare algorithm. Recovery deals with growth by itself.
DIVTOL = 1e4
MAX_IT = 10_000
KEYWORDS = ("rtol", "atol", "bounds", "objective", "comm")


class Request:
    """``others`` are the caller's further keywords, for hints. Call `lay_out`, and then `start`."""

    def __init__(
        self,
        rtol: float,
        atol: float,
        bounds: Any,
        objective: Callable[[Any], float] | None,
        comm: Communicator | None,
        options: dict[str, Any],
        facts: scopes.Facts,
        others: Iterable[str] = (),
    ) -> None:
        self.comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm  # type: ignore[union-attr]
        self.bounds, self._objective, self._facts = bounds, objective, facts
        self.solves, self._files_begun = 0, set[str]()

        def check() -> None:
            check_callable("objective", objective, "a function of x")
            parsing.check_keywords(options, (*KEYWORDS, *others))
            given = {name: value for name, value in options.items() if value is not None}
            self.rtol = parsing.checked("rtol", Real("[0, 1)"), rtol)
            self.atol = parsing.checked("atol", Real("[0, inf)"), atol)
            self._objects = parsing.take_objects(given)
            self.settings = parsing.resolve(given, None)
            scopes.check(self.settings, facts)
            self._doubts = parsing.doubts(given, self.settings)

        collective.on_all(self.comm or SERIAL, check)

    def comm_of(self, x: Any) -> Communicator:
        """The ranks that share in a value, as far as that is one."""
        return self.comm or leaves.comm_of(x)

    def within_bounds(self, x: Any) -> Any:
        """A copy of a value of any layout."""
        # To copy a Vec is collective, so no rank may begin that unless all can.
        collective.on_all(self.comm_of(x), partial(leaves.split, x, "x0"))
        x = leaves.copy(x)
        if self.bounds is None:
            return x
        layout = Layout(x, x, self.comm, False)
        return layout.value(np.clip(layout.flatten(x, "x"), *layout.box(self.bounds)))

    def lay_out(self, x: Any, image: Any, name: str = "g(x)") -> None:
        """For values like x, with its ``image``, which errors call ``name``."""
        settings, is_complex = self.settings, self.settings.coefficients == "complex"
        self.layout = layout = Layout(x, image, self.comm, is_complex, name)
        product = norms.inner_product(
            layout, settings, *map(self._objects.get, ("inner_product", "weights"))
        )
        self.accelerator = Accelerator(product, settings, layout.fields())
        if not self.solves:
            facts = replace(self._facts, is_complex=not layout.space.is_real)
            self._doubts += scopes.doubts(settings, facts)
        while self._doubts:
            collective.warn(layout.comm, self._doubts.pop(0))

    def box(self) -> Box | None:
        return None if self.bounds is None else self.layout.box(self.bounds)

    def start(self, guess: np.ndarray, reuse: bool = False) -> tuple[Solve, Log]:
        settings, layout, accelerator = self.settings, self.layout, self.accelerator
        solve = Solve(settings, accelerator.product, accelerator.fields, guess, self.box())
        objective = self._objective and UserObjective(
            self._objective, layout, settings.domain_errors
        )
        accelerator.start(solve, reuse, objective)
        display = partial(_display, layout.comm.rank)
        log = Log(layout.comm, settings, self.solves, self._files_begun, display)
        self.solves += 1
        return solve, log

    def tolerances(self, max_it: float) -> Tolerances:
        resolution = self.layout.resolution
        divtol = math.inf if self.settings.recovery else DIVTOL
        return Tolerances(self.rtol, self.atol, resolution**0.75, resolution, divtol, False, max_it)


def _display(rank: int, stream: str, line: str) -> None:
    if rank == 0:
        print(line, file=getattr(sys, stream), flush=True)
