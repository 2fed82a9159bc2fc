"""What a user's script is given, so that it can run with any solver, sign and units."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

# Far more than any script needs. It only keeps a failure short.
MOST_ITERATIONS = 300
# Each field of the solution, in the units in which the problem was written.
Answer = list[np.ndarray]


class Variant(NamedTuple):
    """F is multiplied by ``factor``, and the fields of x by ``units`` in turn."""

    factor: float = 1.0
    units: tuple[float, ...] = (1.0,)


VARIANTS = {
    "": Variant(),
    "negated": Variant(-1.0),
    "in other units": Variant(1e3, (1e3, 1e-1)),
}


class Diverged(Exception):
    pass


class Run:
    def __init__(self, solver: dict[str, Any], variant: Variant) -> None:
        self._solver, self._variant = solver, variant
        self.factor = variant.factor

    def unit(self, field: int = 0) -> float:
        return self._variant.units[field % len(self._variant.units)]

    def options(self, options: dict[str, Any] | None = None) -> dict[str, Any]:
        """The user's own, under the solver that is on trial."""
        return {"snes_max_it": MOST_ITERATIONS} | (options or {}) | self._solver

    def split(self, z: fd.Function) -> list[Any]:
        """Each field of the unknown, in the units in which the problem is written."""
        parts = fd.split(z) if len(z.function_space()) > 1 else [z]
        return [part / fd.Constant(self.unit(n)) for n, part in enumerate(parts)]

    def bc(self, space: Any, value: Any, where: Any, field: int = 0) -> fd.DirichletBC:
        value = fd.as_vector(value) if isinstance(value, tuple) else value
        return fd.DirichletBC(space, fd.Constant(self.unit(field)) * value, where)

    def solver(
        self,
        F: fd.Form,
        z: fd.Function,
        bcs: Any = None,
        options: dict[str, Any] | None = None,
        **arguments: Any,
    ) -> fd.NonlinearVariationalSolver:
        problem = fd.NonlinearVariationalProblem(fd.Constant(self.factor) * F, z, bcs)
        return fd.NonlinearVariationalSolver(
            problem, solver_parameters=self.options(options), **arguments
        )

    def answer(self, z: fd.Function, free: int | None = None) -> Answer:
        """The ``free`` field is defined only up to a constant."""
        fields = [part.dat.data_ro / self.unit(n) for n, part in enumerate(z.subfunctions)]
        return [field - field.mean() * (n == free) for n, field in enumerate(fields)]

    @contextmanager
    def configured(self, solver: Any, options: dict[str, Any]) -> Iterator[None]:
        """For a SNES or a TS, which is to be run inside this, and must converge."""
        with self.given(solver, self.options(options)):
            yield
        if solver.getConvergedReason() <= 0:
            raise Diverged

    @contextmanager
    def given(self, solver: Any, options: dict[str, Any]) -> Iterator[None]:
        database, options = PETSc.Options("script_"), options | self._solver
        solver.setOptionsPrefix("script_")
        for name, value in options.items():
            database[name] = value
        try:
            solver.setFromOptions()
            yield
        finally:
            for name in options:
                del database[name]


SCRIPTS: list[Callable[[Run], Answer]] = []


def script(function: Callable[[Run], Answer]) -> Callable[[Run], Answer]:
    SCRIPTS.append(function)
    return function
