"""What a problem of this benchmark consists of, and the parts that several share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
from firedrake import div, dx, grad, inner
from ufl.core.expr import Expr

from firedrake_models.meshes import REPEATABLE

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
LU["mat_mumps_icntl_14"] = "200"
ALGEBRAIC = {"ksp_type": "gmres", "pc_type": "gamg"}
GEOMETRIC = {"ksp_type": "gmres", "pc_type": "mg"}
LUMPED = dx(scheme="KMV", degree=1)


@dataclass
class Problem:
    """``prepare`` is called before each of the ``solves``, with its number.

    ``linear`` holds the linear solver's options, and ``arguments`` the solver's other keywords.
    """

    F: fd.Form
    u: fd.Function
    bcs: list[fd.DirichletBC]
    solves: int = 1
    prepare: Callable[[int], object] = lambda _: None
    linear: dict[str, Any] = field(default_factory=dict)
    arguments: dict[str, Any] = field(default_factory=dict)
    bounds: tuple[fd.Function, fd.Function] | None = None


def side(size: float, dimension: int = 2) -> int:
    return max(round(size ** (1 / dimension)), 2)


def from_below(lower: fd.Function) -> tuple[fd.Function, fd.Function]:
    return lower, fd.Function(lower.function_space()).assign(1e20)


def rectangle(nx: int, ny: int, width: float = 1.0) -> fd.MeshGeometry:
    return fd.RectangleMesh(nx, ny, width, 1.0, distribution_parameters=REPEATABLE)


def box(n: int, length: int = 1) -> fd.MeshGeometry:
    return fd.BoxMesh(length * n, n, n, length, 1, 1, distribution_parameters=REPEATABLE)


def unknown(space: Any) -> tuple[fd.Function, fd.Argument]:
    return fd.Function(space), fd.TestFunction(space)


def taylor_hood(mesh: fd.MeshGeometry, *others: Any) -> fd.Function:
    spaces = fd.VectorFunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "CG", 1), *others
    return fd.Function(fd.MixedFunctionSpace(spaces))


def flow(z: fd.Function, viscosity: Expr, inertia: float = 1.0) -> fd.Form:
    """A trace of compressibility fixes the pressure's constant."""
    (u, p, *_), (v, q, *_) = fd.split(z), fd.TestFunctions(z.function_space())
    stress = 2 * viscosity * inner(fd.sym(grad(u)), grad(v)) - p * div(v)
    convection = inertia * inner(grad(u) * u, v)
    return (stress + convection - div(u) * q - 1e-8 * p * q) * dx(degree=5)


def lid(z: fd.Function, speed: Any = (1, 0)) -> list[fd.DirichletBC]:
    V = z.function_space().sub(0)
    return [fd.DirichletBC(V, speed, 4), fd.DirichletBC(V, 0, (1, 2, 3))]


def neo_hookean(u: fd.Function, lame: float) -> fd.Form:
    """The internal forces of a solid with a shear modulus of 1."""
    deformation = fd.Identity(len(u)) + grad(u)
    volume = fd.ln(fd.det(deformation))
    energy = inner(deformation, deformation) / 2 - volume + lame / 2 * volume**2
    return fd.derivative(energy * dx(degree=2), u)
