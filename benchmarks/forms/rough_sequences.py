"""Sequences with kinks, fronts, bounds or block solvers, on which the rules were fitted."""

import math

import firedrake as fd
from firedrake import as_vector, div, dot, dx, exp, grad, inner, sqrt

from .problem import (
    GEOMETRIC,
    LUMPED,
    Problem,
    from_below,
    lid,
    neo_hookean,
    rectangle,
    side,
    taylor_hood,
    unknown,
)


def plastic_cycle(size: int) -> Problem:
    """Von Mises's plasticity with kinematic hardening, in a beam that is bent to and fro."""
    mesh = rectangle(4 * (n := side(size / 32)), n, 4)
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 2))
    element = fd.FiniteElement("Quadrature", mesh.ufl_cell(), 2, quad_scheme="default")
    plastic = fd.Function(fd.TensorFunctionSpace(mesh, element))
    deviator, load, hardening = fd.dev(fd.sym(grad(u))), fd.Constant(0), 0.05
    trial = deviator - (1 + hardening) * plastic
    excess = fd.max_value(1 - 1e-3 / sqrt(inner(trial, trial) + 1e-20), 0)
    flowed = plastic + excess * trial / (1 + hardening)
    stress = 2 * (deviator - flowed) + 2 * div(u) * fd.Identity(2)
    F = inner(stress, grad(v)) * dx(degree=2) + load * v[1] * fd.ds(2)

    def prepare(step: int) -> None:
        plastic.assign(fd.Function(plastic.function_space()).interpolate(flowed))
        load.assign(2.5e-4 * math.sin((step + 1) / 6))

    return Problem(F, u, [fd.DirichletBC(V, 0, 1)], 30, prepare)


def wetting_front(size: int) -> Problem:
    """Richards's equation with Haverkamp's laws: rain on dry sand."""
    head, v = unknown(V := fd.FunctionSpace(mesh := rectangle(n := side(size), n), "CG", 1))
    old, (x, y) = fd.Function(V), fd.SpatialCoordinate(mesh)
    head.interpolate(-y)

    def water(h: fd.Function) -> fd.Function:
        return 0.21 / (1 + (h / 0.37) ** 4)

    conductivity = 1 / (1 + abs(head / 0.19) ** 4.7)
    F = (
        (water(head) - water(old)) / 0.01 * v + conductivity * dot(grad(head + y), grad(v))
    ) * LUMPED
    F -= 0.3 * exp(-30 * (x - 0.5) ** 2) * v * fd.ds(4, degree=2)
    return Problem(F, head, [fd.DirichletBC(V, 0, 3)], 30, lambda _: old.assign(head))


def contact(size: int) -> Problem:
    """Rubber is pressed further and further on a rigid parabola."""
    mesh = rectangle(2 * (n := side(size / 4)), n, 2)
    u, _ = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 1))
    (x, y), press = fd.SpatialCoordinate(mesh), fd.Constant(0)
    floor = fd.conditional(y < 1e-9, -(x**2) / 4, -1e20)
    lower = fd.Function(V).interpolate(as_vector([-1e20, floor]))
    grips = [fd.DirichletBC(V, as_vector([0, -press]), 4), fd.DirichletBC(V.sub(0), 0, 1)]

    def prepare(step: int) -> None:
        press.assign(0.02 * (step + 1))
        u.interpolate(u - as_vector([0, 0.02 * y]))

    return Problem(neo_hookean(u, 1), u, grips, 12, prepare, bounds=from_below(lower))


def ice_sheet(size: int) -> Problem:
    """The shallow-ice equation: a cap grows and spreads. Its thickness is bounded by zero."""
    H, v = unknown(V := fd.FunctionSpace(mesh := rectangle(n := side(size), n), "CG", 1))
    old, offset = fd.Function(V), fd.SpatialCoordinate(mesh) - fd.Constant([0.5, 0.5])
    snow = 1 - dot(offset, offset) / 0.08
    H.interpolate(0.3 * fd.max_value(snow, 0))
    flux = (H**5 * dot(grad(H), grad(H)) + 1e-4) * dot(grad(H), grad(v))
    F = flux * dx(degree=2) + ((H - old) / 0.02 - snow) * v * LUMPED
    return Problem(F, H, [], 15, lambda _: old.assign(H), bounds=from_below(fd.Function(V)))


def iron_core_mg(size: int) -> Problem:
    """Magnetostatics, with a current that drives the iron into saturation."""
    mesh = fd.MeshHierarchy(rectangle(n := 4 * max(round(side(size / 64) / 4), 1), n), 3)[-1]
    A, v = unknown(V := fd.FunctionSpace(mesh, "CG", 1))
    (x, y), current, B2 = fd.SpatialCoordinate(mesh), fd.Constant(0), dot(grad(A), grad(A))
    ring = fd.max_value(abs(x - 0.5), abs(y - 0.5))
    reluctivity = fd.conditional(ring > 0.25, 1e-3 + B2**4 / (B2**4 + 1e3), 1)
    F = reluctivity * dot(grad(A), grad(v)) - fd.conditional(ring < 0.25, current, 0) * v
    bcs = [fd.DirichletBC(V, 0, "on_boundary")]
    return Problem(
        F * dx(degree=1), A, bcs, 10, lambda k: current.assign(0.01 * (k + 1)), GEOMETRIC
    )


def cavity_pcd(size: int) -> Problem:
    """Steady flows at rising Reynolds numbers, without a matrix."""
    z = taylor_hood(rectangle(n := side(size / 9), n))
    (u, p), (v, q), re = fd.split(z), fd.TestFunctions(Z := z.function_space()), fd.Constant(1)
    F = (inner(grad(u), grad(v)) / re + inner(grad(u) * u, v) - p * div(v) + div(u) * q) * dx
    linear = {
        "mat_type": "matfree",
        "ksp_type": "fgmres",
        "ksp_gmres_restart": 100,
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "pc_fieldsplit_schur_fact_type": "lower",
        "fieldsplit_ksp_type": "preonly",
        "fieldsplit_pc_type": "python",
        "fieldsplit_0_pc_python_type": "firedrake.AssembledPC",
        "fieldsplit_0_assembled_pc_type": "lu",
        "fieldsplit_1_pc_python_type": "firedrake.PCDPC",
        "fieldsplit_1_pcd_Fp_mat_type": "matfree",
    }
    for part in ("Mp", "Kp"):
        linear |= {f"fieldsplit_1_pcd_{part}_ksp_type": "preonly"}
        linear |= {f"fieldsplit_1_pcd_{part}_pc_type": "lu"}
    constants = fd.VectorSpaceBasis(constant=True, comm=z.comm)
    arguments = {
        "appctx": {"Re": re, "velocity_space": 0},
        "nullspace": fd.MixedVectorSpaceBasis(Z, [Z.sub(0), constants]),
    }
    return Problem(F, z, lid(z), 6, lambda k: re.assign(25 * (k + 1)), linear, arguments)
