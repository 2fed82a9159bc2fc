"""All that imports Firedrake or UFL. It is loaded only for a Firedrake problem."""

from .adjoint import suited
from .newton import DerivedNewton
from .norms import decomposition, matrix_of, named_product, vector_of
from .problem import fixed_entries, on_solution_space, solution_space, user_product

__all__ = [
    "DerivedNewton",
    "decomposition",
    "fixed_entries",
    "matrix_of",
    "named_product",
    "on_solution_space",
    "solution_space",
    "suited",
    "user_product",
    "vector_of",
]
