"""What outlives a solve: the inner product, the history's storage and the Newton solver."""

import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..checks.stability.of_root import CheckAccount
from ..core.dynamics import Dynamics
from ..core.fields import Fields, one_field
from ..core.inner_product import InnerProduct
from ..core.mass import Mass
from ..core.solve import Solve
from ..database import lent
from ..errors import InnerProductError, SetupError
from ..methods.anderson.accelerator import Accelerator
from ..methods.anderson.experience import Experience
from ..options import NEWTON_PREFIX, Settings, scopes
from . import bounds
from .choices import Choices
from .compat import capi, firedrake_release
from .domain import Domain
from .evaluation import objective_of
from .inner_newton import CallbackNewton, InnerNewton
from .linear.supply import Supply
from .mass import mass_of, noise_by_number
from .single_steps import SingleSteps
from .vectors import Decomposition, VecSpace


def firedrake_support(snes: PETSc.SNES) -> ModuleType | None:
    """Our Firedrake package, if this SNES is solving a Firedrake problem."""
    hooks = sys.modules.get("firedrake.dmhooks")
    if hooks is None or (context := hooks.get_appctx(snes.getDM())) is None:
        return None
    firedrake_release.check(snes.getComm().tompi4py(), context, firedrake_release.installed())
    from .. import firedrake

    return firedrake


class Workspace:
    """For one layout of vector and one set of options.

    ``objects`` holds what the user gave from Python beside the options: see `configure`.
    """

    def __init__(self, snes: PETSc.SNES, settings: Settings, objects: dict[str, Any]) -> None:
        self.firedrake = _firedrake = firedrake_support(snes)
        self.settings = settings = _firedrake.suited(snes, settings) if _firedrake else settings
        scopes.check(settings, scopes.Facts(is_firedrake=_firedrake is not None))
        self.objects = objects
        self.space = VecSpace(snes.getSolution().duplicate(), settings.coefficients == "complex")
        self.fields = self._fields(snes)
        self.fields.evolving(settings)
        self.fixed = self._dirichlet = None
        if _firedrake:
            self._dirichlet = np.flatnonzero(self.space.spread(_firedrake.dirichlet_entries(snes)))
            self.fixed = self._dirichlet if _firedrake.sets_boundary_values(snes) else None
        self._noise: np.ndarray | None = None
        self.newton: InnerNewton | None = None
        # The homotopy's problem, once a solve has needed it.
        self.blend: Any = None
        self.poles: Any = None
        # On a hierarchy: whether there is a coarser mesh, its problem, and our last solution.
        self.has_coarser_mesh = bool(
            settings.hierarchy
            and _firedrake
            and _firedrake.level_of(snes, settings.flag("hierarchy"))
        )
        self.coarse: Any = None
        self.last_solution: np.ndarray | None = None
        self.last_boundary_values: np.ndarray | float = 0.0
        self.checks, self.single_steps = CheckAccount(), SingleSteps()
        # The solves that have ended by atol, and the largest ‖x‖ in them.
        self.atol_successes, self.largest_size = 0, 0.0
        self.experience = Experience(self.space, settings)
        self._prepare_for_lag()
        self.supply = Supply(settings.operator, self.firedrake)
        # The row of the ladder in which the last solve converged.
        self.last_winner: str | None = None
        self._use(self._inner_product(snes))
        self._is_new = True
        # A bad one is refused now, and not passed over by the optional work that uses it.
        self._given_mass(snes, is_tested=True)

    def begin_solve(self, snes: PETSc.SNES, last_solve_converged: bool) -> Solve:
        """Start from the SNES's solution vector, and carry over no history that has gone stale."""
        may_change = self._user_source(snes) is not None or "weights" in self.objects
        if may_change and not self._is_new:
            product = self._inner_product(snes)
            if self.space.any(not np.array_equal(product.fingerprint, self.product.fingerprint)):
                self._use(product)
        self._is_new = False
        box, guess = bounds.read(snes, self.space), self.space.view(snes.getSolution())
        if box:
            scopes.check(self.settings, scopes.Facts(has_bounds=True))
        objective = objective_of(snes, self.space, Domain(self.settings.domain_errors))
        solve = Solve(self.settings, self.product, self.fields, guess, box, self.fixed)
        self.accelerator.start(solve, last_solve_converged, objective)
        self.space.reductions = 0
        return solve

    def adopt(self, settings: Settings) -> None:
        """Go over to operator auto, since the given operator is the derivative of F."""
        self.settings = self.accelerator.settings = settings
        self.supply.trust_given()
        self.experience.adopt(settings)
        self._prepare_for_lag()

    def _prepare_for_lag(self) -> None:
        self.space.keeps_random = lags = self.settings.lag == "auto"
        predicts = self.settings.reuse is None or (lags and self.settings.reuse)
        self.predictor = self.experience.predictor if predicts else None

    def fits(self, x: PETSc.Vec) -> bool:
        return not self.space.any(x.getSizes() != self.space.template.getSizes())

    def newton_solver(self, snes: PETSc.SNES, map_name: str) -> InnerNewton:
        """Built at the first switch, so that nothing is paid for it before."""
        if self.newton is None:
            jacobian = self.objects.get("newton_jacobian")
            prefix = (snes.getOptionsPrefix() or "") + NEWTON_PREFIX
            with lent(prefix, Choices.of(snes).inner_options):
                if self.firedrake and jacobian is None:
                    self.newton = self.firedrake.DerivedNewton(snes, NEWTON_PREFIX)
                else:
                    self.newton = CallbackNewton(snes, map_name, jacobian)
        return self.newton

    def dynamics(self, snes: PETSc.SNES, function: Callable[[np.ndarray], np.ndarray]) -> Dynamics:
        space, settings, fields = self.space, self.settings, self.fields
        evolving = fields.evolving(settings)
        if self.firedrake and not (evolving is not None or self.firedrake.components(snes)):
            # The components of one vector have the same sign, and the same units.
            fields = one_field(space)
        return Dynamics(space, fields, function, self._dirichlet, evolving, self._given_mass(snes))

    def _given_mass(self, snes: PETSc.SNES, is_tested: bool = False) -> Callable[[], Mass] | None:
        """It is assembled when first needed, and each time if it depends on the unknown."""
        if (source := self.objects.get("mass")) is None:
            return None
        firedrake = self.firedrake
        source = firedrake.mass_form(snes, source) if firedrake else source

        def mass() -> Mass:
            matrix = firedrake.mass_matrix(snes, source) if firedrake else source
            return mass_of(self.space, matrix, self._dirichlet)

        if firedrake and firedrake.depends_on_unknown(snes, source):
            return mass
        if is_tested:
            mass()
        return cache(mass)

    def noise(self, snes: PETSc.SNES) -> np.ndarray:
        if self._noise is None and self.firedrake:
            self._noise = self.space.spread(self.firedrake.noise_by_place(snes))
        elif self._noise is None:
            self._noise = noise_by_number(self.space, snes.getDM())
        return self._noise

    def destroy(self, snes: PETSc.SNES) -> None:
        self.supply.destroy(snes)
        if self.newton:
            self.newton.destroy()
        if self.blend:
            self.blend.snes.destroy()
        if self.coarse:
            self.coarse.solver.snes.destroy()

    def _use(self, product: InnerProduct) -> None:
        self.product = product
        self.accelerator = Accelerator(product, self.settings, self.fields, self.experience)

    def _fields(self, snes: PETSc.SNES) -> Fields:
        """The vector's own, if none are asked for and the DM's are of no use."""
        if self.settings.fields or self.settings.field_weights or "field_sets" in self.objects:
            return self.space.fields(self._decomposition(snes))
        found: list[Decomposition] = []
        capi.succeeds(lambda: found.append(self._decomposition(snes)))
        try:
            fields = self.space.fields(found[0] if found else (None, None))
        except SetupError:
            fields = self.space.fields((None, None))
        return fields if len(fields.names) > 1 else one_field(self.space)

    def _decomposition(self, snes: PETSc.SNES) -> Decomposition:
        if "field_sets" in self.objects:
            return None, self.objects["field_sets"]
        if self.firedrake:
            return self.firedrake.decomposition(self.firedrake.solution_space(snes))
        return snes.getDM().createFieldDecomposition()[:2]

    def _user_source(self, snes: PETSc.SNES) -> Any:
        if self.settings.inner_product not in ("auto", "user"):
            return None
        source = self.objects.get("inner_product")
        if source is None and self.firedrake:
            return self.firedrake.user_product(snes)
        return source

    def _inner_product(self, snes: PETSc.SNES) -> InnerProduct:
        name, flag = self.settings.inner_product, self.settings.flag("inner_product")
        source, firedrake = self._user_source(snes), self.firedrake
        if name == "user" and source is None:
            raise SetupError(
                f"{flag} user needs a Mat or a Vec from configure(snes, inner_product=...), "
                'or a form in Firedrake\'s appctx["snes_aa_inner_product"]'
            )
        if name in ("mass", "h1", "h10"):
            assert firedrake
            chosen = self.fields.chosen(self.settings)
            source = firedrake.named_product(firedrake.solution_space(snes), name, chosen)
        if source is not None and not isinstance(source, PETSc.Mat | PETSc.Vec):
            if not firedrake:
                raise InnerProductError(
                    f"the inner product must be a Mat or a Vec, not this {type(source).__name__}"
                )
            source = firedrake.matrix_of(firedrake.on_solution_space(snes, source))
        return self.space.inner_product(source, self._weights())

    def _weights(self) -> PETSc.Vec | None:
        if self.settings.weights != "user":
            return None
        weights = self.objects.get("weights")
        if self.firedrake and hasattr(weights, "dat"):
            weights = self.firedrake.vector_of(weights)
        if not isinstance(weights, PETSc.Vec):
            raise InnerProductError(
                f"{self.settings.flag('weights')} needs a Vec or a Firedrake Function from Python, "
                f"not this {type(weights).__name__}"
            )
        return weights
