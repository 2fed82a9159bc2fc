"""All that imports Firedrake or UFL. It is loaded only for a Firedrake problem."""

from .adjoint import configured, is_on_tape, suited
from .blend import Blend
from .host import UsersFiredrakeSolver
from .locating import components, coordinates, undefined_term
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
    fixed_entries,
    jacobian_of,
    leave,
    on_solution_space,
    solution_space,
    user_product,
)

__all__ = [
    "Blend",
    "DerivedNewton",
    "Poles",
    "UsersFiredrakeSolver",
    "components",
    "configured",
    "context_of",
    "coordinates",
    "decomposition",
    "fixed_entries",
    "has_jacobian_callback",
    "has_newtons_jacobian",
    "is_derivative",
    "is_on_tape",
    "jacobian_of",
    "leave",
    "matrix_of",
    "named_product",
    "newton_solver",
    "on_solution_space",
    "picard_solver",
    "solution_space",
    "suited",
    "undefined_term",
    "user_product",
    "vector_of",
]
