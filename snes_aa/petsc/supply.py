"""Which operators a SNES has at its disposal. Those that are derived are made when first needed."""

from types import ModuleType

from petsc4py import PETSc

from ..errors import SetupError
from ..method import turns
from ..method.turns import Turn
from ..options import Settings
from .operators import Operator, Wear


class Supply:
    """It outlives a solve, and so holds no reference to the SNES.

    Attributes
    ----------
    turns, first_place
        The kinds of iteration to try, and the one with which the next solve begins.
    """

    def __init__(self, snes: PETSc.SNES, settings: Settings, firedrake: ModuleType | None) -> None:
        if settings.operator == "picard" and not firedrake:
            raise SetupError(
                f"{settings.flag('operator')} picard needs a Firedrake problem. With other UFL "
                "forms, give snes_aa.picard(F, u) as the Jacobian"
            )
        self._choice, self._firedrake = settings.operator, firedrake
        by_choice = {"given": turns.LAG_ONLY, "picard": turns.PICARD_ONLY, "auto": turns.AUTO}
        self.turns: tuple[Turn, ...] = by_choice[settings.operator]
        self.first_place = 0
        self._wear = Wear()
        self._derived: dict[bool, Operator | None] = {}
        self._name = "the given operator"

    def first(self, snes: PETSc.SNES) -> Operator:
        return self.for_turn(snes, self.turns[self.first_place])

    def for_turn(self, snes: PETSc.SNES, turn: Turn) -> Operator:
        is_newton = turn.search is not None
        if is_newton not in self._derived:
            self._derived[is_newton] = self._derive(snes, is_newton)
        return self._derived[is_newton] or Operator(self._name, snes, wear=self._wear)

    def destroy(self) -> None:
        for operator in filter(None, self._derived.values()):
            operator.snes.destroy()

    def _derive(self, snes: PETSc.SNES, is_newton: bool) -> Operator | None:
        """None if the SNES's own operator is the one to use."""
        firedrake = self._firedrake
        if not firedrake or self._choice == "given":
            return None
        if self._choice == "auto" and firedrake.has_newtons_jacobian(snes) == is_newton:
            return None
        try:
            solver = (firedrake.newton_solver if is_newton else firedrake.picard_solver)(snes)
        except SetupError as error:
            if self._choice == "picard":
                raise
            self._name = f"the given operator ({error})"
            return None
        return Operator("the derived operator", solver.snes, firedrake.context_of(solver))
