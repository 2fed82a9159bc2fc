"""Which operators a SNES has at its disposal. Those that are derived are made when first needed."""

from types import ModuleType

from petsc4py import PETSc

from ...core.protocols import OperatorKind
from ...errors import SetupError
from .operators import Source


class Supply:
    """It outlives a solve. ``choice`` is the value of -snes_aa_operator.

    Attributes
    ----------
    in_use
        The source of the operator that was last set up.
    """

    def __init__(self, choice: str, firedrake: ModuleType | None) -> None:
        self._choice, self._firedrake = choice, firedrake
        self._given = Source("the given operator")
        self._sources: dict[OperatorKind, Source] = {}
        self.in_use: Source | None = None

    def source(self, snes: PETSc.SNES, kind: OperatorKind | None) -> Source:
        kind = kind or ("picard" if self._choice == "picard" else "jacobian")
        if kind == "given":
            return self._given
        if kind not in self._sources:
            self._sources[kind] = self._derive(snes, kind == "jacobian")
        return self._sources[kind]

    def trust_given(self) -> None:
        """It has turned out to be the derivative of F."""
        self._choice, self._sources = "auto", self._sources | {"jacobian": self._given}
        self._sources.pop("picard", None)

    def destroy(self, snes: PETSc.SNES) -> None:
        if self._given.restriction and self._given.restriction.free:
            # Its factors are a submatrix's, and another solver could not give it the whole.
            snes.getKSP().getPC().reset()
        for source in self._sources.values():
            if source.snes:
                source.snes.destroy()

    def _is_jacobian(self, snes: PETSc.SNES, firedrake: ModuleType) -> bool:
        return self._sources.get("jacobian") is self._given or firedrake.has_newtons_jacobian(snes)

    def _derive(self, snes: PETSc.SNES, is_newton: bool) -> Source:
        firedrake = self._firedrake
        if not firedrake or self._choice == "given":
            return self._given
        if self._choice == "auto" and self._is_jacobian(snes, firedrake) == is_newton:
            return self._given
        try:
            solver = (firedrake.newton_solver if is_newton else firedrake.picard_solver)(snes)
        except SetupError as error:
            if self._choice == "picard":
                raise
            self._given.name = f"the given operator ({error})"
            return self._given
        return Source("the derived operator", solver.snes, firedrake.context_of(solver))
