"""All that imports Firedrake or UFL. It is loaded only for a Firedrake problem."""

from .adjoint import configured, is_on_tape, suited
from .blend import Blend
from .hierarchy import CoarseProblem, level_of
from .host import UsersFiredrakeSolver
from .locating import components, coordinates, undefined_term
from .mass import depends_on_unknown, mass_form, mass_matrix, noise_by_place
from .newton import DerivedNewton
from .norms import decomposition, matrix_of, named_product, vector_of
from .operators import (
    has_jacobian_callback,
    has_newtons_jacobian,
    is_derivative,
    newton_solver,
    picard_solver,
)
from .poles import Poles
from .problem import (
    context_of,
    dirichlet_entries,
    jacobian_of,
    leave,
    on_solution_space,
    sets_boundary_values,
    solution_space,
    user_product,
)

__all__ = [
    "Blend",
    "CoarseProblem",
    "DerivedNewton",
    "Poles",
    "UsersFiredrakeSolver",
    "components",
    "configured",
    "context_of",
    "coordinates",
    "decomposition",
    "depends_on_unknown",
    "dirichlet_entries",
    "has_jacobian_callback",
    "has_newtons_jacobian",
    "is_derivative",
    "is_on_tape",
    "jacobian_of",
    "leave",
    "level_of",
    "mass_form",
    "mass_matrix",
    "matrix_of",
    "named_product",
    "newton_solver",
    "noise_by_place",
    "on_solution_space",
    "picard_solver",
    "sets_boundary_values",
    "solution_space",
    "suited",
    "undefined_term",
    "user_product",
    "vector_of",
]
