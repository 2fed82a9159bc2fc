"""Everyday Firedrake scripts."""

from typing import Any

import firedrake as fd
import firedrake.adjoint as adjoint
from firedrake import avg, div, dot, dS, ds, dx, exp, grad, inner, jump, sin

from ..forms.problem import neo_hookean, rectangle, taylor_hood, unknown
from .script import Answer, Run, script

MUMPS = {"mat_type": "aij", "ksp_type": "preonly", "pc_type": "lu"}
MUMPS |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": "200"}
# A Real unknown makes a nested matrix, with a dense row and column.
BORDERED = {
    "mat_type": "nest",
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-10,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "fieldsplit_0_ksp_type": "preonly",
    "fieldsplit_0_pc_type": "lu",
    "fieldsplit_1_ksp_type": "gmres",
    "fieldsplit_1_pc_type": "none",
}


def scalar(run: Run, mesh: Any = None) -> tuple[fd.Function, Any, fd.Argument, fd.DirichletBC]:
    """The unknown, its value, a test function, and zero on the boundary."""
    z, v = unknown(V := fd.FunctionSpace(mesh or rectangle(16, 16), "CG", 1))
    return z, run.split(z)[0], v, fd.DirichletBC(V, 0, "on_boundary")


def cavity(run: Run, inertia: float) -> tuple[fd.Form, fd.Function, list[fd.DirichletBC]]:
    z = taylor_hood(rectangle(8, 8))
    (u, p), (v, q) = run.split(z), fd.TestFunctions(Z := z.function_space())
    F = inner(grad(u), grad(v)) - p * div(v) - div(u) * q
    if inertia:
        F += inertia * inner(grad(u) * u, v)
    return F * dx, z, [run.bc(Z.sub(0), (1, 0), 4), fd.DirichletBC(Z.sub(0), 0, (1, 2, 3))]


def constant_pressure(z: fd.Function) -> fd.MixedVectorSpaceBasis:
    Z = z.function_space()
    constants = fd.VectorSpaceBasis(constant=True, comm=z.comm)
    return fd.MixedVectorSpaceBasis(Z, [constants if n == 1 else Z.sub(n) for n in range(len(Z))])


@script
def poisson(run: Run) -> Answer:
    z, u, v, wall = scalar(run)
    run.solver((dot(grad(u), grad(v)) - v) * dx, z, wall).solve()
    return run.answer(z)


@script
def elasticity_by_gamg(run: Run) -> Answer:
    z, v = unknown(V := fd.VectorFunctionSpace(mesh := rectangle(32, 8, 4), "CG", 1))
    (u,), (x, y) = run.split(z), fd.SpatialCoordinate(mesh)
    F = (2 * inner(fd.sym(grad(u)), grad(v)) + div(u) * div(v) + 1e-3 * v[1]) * dx
    modes = [fd.Function(V).interpolate(fd.as_vector(each)) for each in ((1, 0), (0, 1), (-y, x))]
    (rigid := fd.VectorSpaceBasis(modes)).orthonormalize()
    options = {"ksp_type": "gmres", "pc_type": "gamg", "ksp_rtol": 1e-10}
    run.solver(F, z, fd.DirichletBC(V, 0, 1), options, near_nullspace=rigid).solve()
    return run.answer(z)


@script
def diffusion_by_multigrid(run: Run) -> Answer:
    z, u, v, wall = scalar(run, fd.MeshHierarchy(rectangle(6, 6), 2)[-1])
    F = ((1 + u**2) * dot(grad(u), grad(v)) - 20 * v) * dx
    run.solver(F, z, wall, {"ksp_type": "gmres", "pc_type": "mg"}).solve()
    return run.answer(z)


@script
def bratu_without_a_matrix(run: Run) -> Answer:
    z, u, v, wall = scalar(run)
    options = {"mat_type": "matfree", "ksp_type": "gmres", "pc_type": "python"}
    options |= {"pc_python_type": "firedrake.AssembledPC", "assembled_pc_type": "ilu"}
    run.solver((dot(grad(u), grad(v)) - 5 * exp(u) * v) * dx(degree=3), z, wall, options).solve()
    return run.answer(z)


@script
def flow_with_a_nullspace(run: Run) -> Answer:
    F, z, bcs = cavity(run, 100)
    run.solver(F, z, bcs, MUMPS, nullspace=constant_pressure(z)).solve()
    return run.answer(z, free=1)


@script
def flow_with_no_nullspace(run: Run) -> Answer:
    F, z, bcs = cavity(run, 100)
    run.solver(F, z, bcs, MUMPS).solve()
    return run.answer(z, free=1)


@script
def stokes_by_a_schur_complement(run: Run) -> Answer:
    F, z, bcs = cavity(run, 0)
    options = BORDERED | {
        "ksp_max_it": 5,
        "fieldsplit_1_ksp_max_it": 100,
        "fieldsplit_1_ksp_rtol": 1e-10,
    }
    run.solver(F, z, bcs, options, nullspace=constant_pressure(z)).solve()
    return run.answer(z, free=1)


@script
def darcy_in_mixed_form(run: Run) -> Answer:
    mesh = rectangle(12, 12)
    z = fd.Function(Z := fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0))
    (flux, p), (w, q) = run.split(z), fd.TestFunctions(Z)
    F = (exp(-p) * dot(flux, w) - p * div(w) + (div(flux) - 10) * q) * dx(degree=2)
    run.solver(F, z, None, MUMPS).solve()
    return run.answer(z)


@script
def upwind_dg_with_uptake(run: Run) -> Answer:
    z, v = unknown(fd.FunctionSpace(mesh := rectangle(10, 10), "DG", 1))
    (c,), wind, n = run.split(z), fd.as_vector([1, 0.4]), fd.FacetNormal(mesh)
    outflow = (dot(wind, n) + abs(dot(wind, n))) / 2
    F = (c / (1 + c) * v - c * dot(wind, grad(v))) * dx(degree=3)
    F += (jump(outflow * c) + 0.1 * jump(c) / (1 + avg(c) ** 2)) * jump(v) * dS(degree=3)
    F += (outflow * c + dot(wind, n) - outflow) * v * ds
    run.solver(F, z).solve()
    return run.answer(z)


@script
def heater_with_a_set_mean(run: Run) -> Answer:
    V = fd.FunctionSpace(mesh := rectangle(12, 12), "CG", 1)
    z = fd.Function(Z := V * fd.FunctionSpace(mesh, "R", 0))
    (T, power), (v, q) = run.split(z), fd.TestFunctions(Z)
    F = ((1 + T**2) * dot(grad(T), grad(v)) - power * v + (T - 0.5) * q) * dx
    run.solver(F, z, fd.DirichletBC(Z.sub(0), 0, "on_boundary"), BORDERED).solve()
    return run.answer(z)


def bounded(run: Run, F: Any, z: fd.Function, bcs: Any, ends: tuple[Any, Any]) -> Any:
    """A solver's ``solve``. With bounds the sign of F matters, so x is negated with it."""
    sign = fd.Constant(1 if run.factor > 0 else -1)
    solver = run.solver(fd.replace(F, {z: sign * z}), z, bcs, {"snes_type": "vinewtonrsls"})
    bounds = [fd.Function(z.function_space()).interpolate(sign * run.unit() * end) for end in ends]

    def solve() -> None:
        z.assign(sign * z)
        solver.solve(bounds=bounds[:: round(float(sign))])
        z.assign(sign * z)

    return solve


@script
def obstacle(run: Run) -> Answer:
    z, u, v, wall = scalar(run, mesh := rectangle(16, 16))
    offset = fd.SpatialCoordinate(mesh) - fd.Constant([0.5, 0.5])
    F = (dot(grad(u), grad(v)) + (u**3 + 2) * v) * dx
    bounded(run, F, z, wall, (0.2 - 3 * dot(offset, offset), fd.Constant(10)))()
    return run.answer(z)


@script
def coefficient_set_by_a_callback(run: Run) -> Answer:
    z, u, v, wall = scalar(run)
    conductivity = fd.Function(z.function_space()).assign(1)

    def update(_: object) -> None:
        conductivity.interpolate(1 + u**2 / 4)

    F = (conductivity * dot(grad(u), grad(v)) + (u**3 - 15) * v) * dx
    run.solver(F, z, wall, pre_function_callback=update, pre_jacobian_callback=update).solve()
    return run.answer(z)


@script
def gradient_by_the_adjoint(run: Run) -> Answer:
    z, u, v, wall = scalar(run)
    source = fd.Function(z.function_space()).assign(10)
    adjoint.continue_annotation()
    try:
        with adjoint.set_working_tape():
            run.solver(((1 + u**2) * dot(grad(u), grad(v)) - source * v) * dx, z, wall).solve()
            reduced = adjoint.ReducedFunctional(fd.assemble(u**2 * dx), adjoint.Control(source))
    finally:
        adjoint.pause_annotation()
    reduced(source.copy(deepcopy=True).assign(14))
    return [reduced.derivative().dat.data_ro.copy()]


@script
def one_newton_step_to_a_time_step(run: Run) -> Answer:
    z, u, v, wall = scalar(run)
    old = fd.Function(z.function_space())
    F = ((u - run.split(old)[0]) / 0.05 * v + exp(u) * dot(grad(u), grad(v)) - 20 * v) * dx(
        degree=3
    )
    solver = run.solver(F, z, wall, {"snes_max_it": 1, "snes_convergence_test": "skip"})
    for _ in range(4):
        old.assign(z)
        solver.solve()
    return run.answer(z)


@script
def rubber_in_load_steps(run: Run) -> Answer:
    z, v = unknown(V := fd.VectorFunctionSpace(rectangle(16, 4, 4), "CG", 1))
    (u,), load, value = run.split(z), fd.Constant(0), fd.Function(V)
    F = fd.replace(neo_hookean(value, 2), {value: u}) + load * v[1] * ds(2)
    solver = run.solver(F, z, fd.DirichletBC(V, 0, 1))
    for step in range(1, 6):
        load.assign(4e-3 * step)
        solver.solve()
    return run.answer(z)


@script
def burgers_in_time(run: Run) -> Answer:
    z, v = unknown(V := fd.FunctionSpace(mesh := fd.PeriodicUnitIntervalMesh(80), "CG", 2))
    z.interpolate(run.unit() * sin(2 * fd.pi * fd.SpatialCoordinate(mesh)[0]))
    (u,), old = run.split(z), fd.Function(V)
    F = (((u - run.split(old)[0]) / 0.02 + u * u.dx(0)) * v + 0.01 * u.dx(0) * v.dx(0)) * dx
    solver = run.solver(F, z)
    for _ in range(12):
        old.assign(z)
        solver.solve()
    return run.answer(z)


@script
def joule_heating_by_a_field_split(run: Run) -> Answer:
    V = fd.FunctionSpace(rectangle(12, 12), "CG", 1)
    z = fd.Function(Z := V * V)
    (potential, T), (p, q) = run.split(z), fd.TestFunctions(Z)
    current = grad(potential) / (1 + T)
    F = (dot(current, grad(p)) + dot(grad(T), grad(q)) - dot(current, grad(potential)) * q) * dx
    bcs = [fd.DirichletBC(Z.sub(0), 0, 1), run.bc(Z.sub(0), 2, 2), fd.DirichletBC(Z.sub(1), 0, 3)]
    z.sub(0).interpolate(2 * run.unit() * fd.SpatialCoordinate(V.mesh())[0])
    options = {"ksp_type": "fgmres", "pc_type": "fieldsplit", "fieldsplit_pc_type": "ilu"}
    run.solver(F, z, bcs, options).solve()
    return run.answer(z)
