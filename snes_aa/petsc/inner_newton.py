"""The newtonls solver of -snes_aa_newton_tol, on a SNES's callbacks."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Protocol

from petsc4py import PETSc

from ..options import NEWTON_PREFIX
from .compat import capi
from .domain import Domain

Jacobian = tuple[Callable[..., None], PETSc.Mat] | tuple[Callable[..., None], PETSc.Mat, PETSc.Mat]


class InnerNewton(Protocol):
    snes: PETSc.SNES

    def solve(self, outer: PETSc.SNES, x: PETSc.Vec, domain: Domain) -> None:
        """Run from ``x``, which is only read. Divergence is not an exception."""

    def loaded(
        self, outer: PETSc.SNES, domain: Domain, load: PETSc.Vec
    ) -> AbstractContextManager[None]:
        """Within it the callbacks of ``snes`` may be used, and ``load`` is taken from F."""

    def destroy(self) -> None: ...


class CallbackNewton:
    """Newton's method on the outer SNES's function.

    Its Jacobian is the one given, or else the outer SNES's. With the ksp map that may be a Picard
    operator, so it then only preconditions finite differences of F.
    """

    def __init__(self, outer: PETSc.SNES, map_name: str, jacobian: Jacobian | None) -> None:
        self.outer = self.snes = snes = PETSc.SNES().create(outer.getComm())
        snes.setOptionsPrefix((outer.getOptionsPrefix() or "") + NEWTON_PREFIX)
        snes.incrementTabLevel(1, outer)
        snes.setType(PETSc.SNES.Type.NEWTONLS)
        snes.setFunction(self._function, outer.getFunction()[0].duplicate())
        self.x = outer.getSolution().duplicate()
        if jacobian is None and capi.has_jacobian(outer):
            capi.set_up_matrices(outer)
        operator, preconditioner, _ = outer.getJacobian()
        if jacobian is not None:
            self._given = jacobian[0]
            snes.setJacobian(self._given_jacobian, *jacobian[1:])
        elif not preconditioner or preconditioner.getType() == PETSc.Mat.Type.MFFD:
            snes.setUseMF(True)
        elif map_name == "ksp" or operator.getType() == PETSc.Mat.Type.MFFD:
            snes.setJacobian(self._jacobian, preconditioner, preconditioner)
            capi.use_matrix_free_operator(snes)
        else:
            snes.setJacobian(self._jacobian, operator, preconditioner)
        capi.call("SNESSetCheckJacobianDomainError", snes, 1)
        snes.setFromOptions()

    def solve(self, outer: PETSc.SNES, x: PETSc.Vec, domain: Domain) -> None:
        x.copy(self.x)
        with self.loaded(outer, domain, None):
            self.snes.solve(None, self.x)

    @contextmanager
    def loaded(self, outer: PETSc.SNES, domain: Domain, load: PETSc.Vec | None) -> Iterator[None]:
        # Held only so long, or the outer SNES could never be freed.
        self.outer, self._domain, self._load = outer, domain, load
        try:
            yield
        finally:
            self.outer, self._load = self.snes, None

    def destroy(self) -> None:
        self.snes.destroy()

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        if self._domain.is_left_by(lambda: self.outer.computeFunction(x, f), x):
            f.array_w[:] = math.inf
        if self._load:
            f.axpy(-1, self._load)

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, _: PETSc.Mat) -> None:
        build = partial(self.outer.computeJacobian, x, *self.outer.getJacobian()[:2])
        self._in_domain(snes, build, x)
        if operator.getType() == PETSc.Mat.Type.MFFD:
            operator.assemble()

    def _given_jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._in_domain(snes, partial(self._given, snes, x, *matrices), x)

    def _in_domain(self, snes: PETSc.SNES, build: Callable[[], object], x: PETSc.Vec) -> None:
        has_left = self._domain.is_left_by(build, x)
        if self._domain.kinds and any(snes.getComm().tompi4py().allgather(has_left)):
            capi.call("SNESSetJacobianDomainError", snes)
