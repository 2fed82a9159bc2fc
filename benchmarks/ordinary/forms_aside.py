"""More everyday Firedrake scripts, which no rule was fitted to."""

import firedrake as fd
import firedrake.adjoint as adjoint
from firedrake import avg, cos, div, dot, dS, ds, dx, exp, grad, inner, jump, sqrt

from ..forms.problem import rectangle, taylor_hood, unknown
from .forms import BORDERED, MUMPS, bounded, scalar
from .script import Answer, Run, script


@script
def helmholtz_above_resonance(run: Run) -> Answer:
    z, u, v, wall = scalar(run)
    run.solver((dot(grad(u), grad(v)) - 65 * u * v - v) * dx, z, wall).solve()
    return run.answer(z)


@script
def capillary_surface_by_p_multigrid(run: Run) -> Answer:
    z, v = unknown(fd.FunctionSpace(rectangle(6, 6), "CG", 3))
    (u,) = run.split(z)
    F = (dot(grad(u), grad(v)) / sqrt(1 + dot(grad(u), grad(u))) + 4 * u * v) * dx(degree=6)
    options = {"ksp_type": "gmres", "pc_type": "python", "pc_python_type": "firedrake.P1PC"}
    options |= {"pmg_mg_coarse_pc_type": "lu"}
    run.solver(F - 0.5 * v * ds, z, None, options).solve()
    return run.answer(z)


@script
def warm_cavity_by_a_field_split(run: Run) -> Answer:
    mesh = rectangle(6, 6)
    z = taylor_hood(mesh, fd.FunctionSpace(mesh, "CG", 1))
    (u, p, T), (v, q, s) = run.split(z), fd.TestFunctions(Z := z.function_space())
    F = inner(grad(u), grad(v)) + inner(grad(u) * u, v) - p * div(v) - div(u) * q - 2e3 * T * v[1]
    F += dot(grad(T), grad(s)) + dot(u, grad(T)) * s
    bcs = [fd.DirichletBC(Z.sub(0), 0, "on_boundary"), fd.DirichletBC(Z.sub(2), 0, 2)]
    bcs.append(run.bc(Z.sub(2), 1, 1, field=2))
    options = {"mat_type": "aij", "ksp_type": "fgmres", "pc_type": "fieldsplit"}
    options |= {"pc_fieldsplit_0_fields": "0,1", "pc_fieldsplit_1_fields": "2"}
    options |= {f"fieldsplit_{name}": value for name, value in MUMPS.items() if name != "mat_type"}
    run.solver((F - 1e-8 * p * q) * dx, z, bcs, options).solve()
    return run.answer(z, free=1)


@script
def interior_penalty_diffusion(run: Run) -> Answer:
    z, v = unknown(fd.FunctionSpace(mesh := rectangle(8, 8), "DG", 1))
    (u,), n = run.split(z), fd.FacetNormal(mesh)
    k = 1 + 1 / (1 + u**2)
    F = (k * dot(grad(u), grad(v)) - 30 * v) * dx(degree=3)
    across = dot(avg(k * grad(u)), jump(v, n)) + dot(jump(u, n), avg(k * grad(v)))
    F += (200 * jump(u) * jump(v) - across) * dS(degree=3)
    F += (200 * u * v - k * dot(grad(u) * v + u * grad(v), n)) * ds(degree=3)
    run.solver(F, z).solve()
    return run.answer(z)


@script
def ground_state_with_its_eigenvalue(run: Run) -> Answer:
    V = fd.FunctionSpace(mesh := fd.UnitIntervalMesh(60), "CG", 1)
    z = fd.Function(Z := V * fd.FunctionSpace(mesh, "R", 0))
    (u, level), (v, q) = run.split(z), fd.TestFunctions(Z)
    z.sub(0).interpolate(1.4 * run.unit(0) * fd.sin(fd.pi * fd.SpatialCoordinate(mesh)[0]))
    z.sub(1).assign(20 * run.unit(1))
    F = (u.dx(0) * v.dx(0) + (10 * u**2 - level) * u * v + (u**2 - 1) * q) * dx
    run.solver(F, z, fd.DirichletBC(Z.sub(0), 0, "on_boundary"), BORDERED).solve()
    return run.answer(z)


@script
def phase_field_between_bounds(run: Run) -> Answer:
    z, u, v, _ = scalar(run, mesh := rectangle(16, 16))
    (x, y), old = fd.SpatialCoordinate(mesh), fd.Function(z.function_space())
    z.interpolate(run.unit() * (0.1 + 0.8 * cos(5 * x) * cos(4 * y)))
    F = (((u - run.split(old)[0]) / 0.3 - u) * v + 4e-3 * dot(grad(u), grad(v))) * dx
    solve = bounded(run, F, z, None, (fd.Constant(-1), fd.Constant(1)))
    for _ in range(5):
        old.assign(z)
        solve()
    return run.answer(z)


@script
def point_load_added_by_a_callback(run: Run) -> Answer:
    z, u, v, _ = scalar(run)

    def add_load(_: object, function: fd.PETSc.Vec) -> None:
        function.array[140] -= 2 * run.factor

    F = dot(grad(u), grad(v)) * dx + (u + u**3) * v * ds
    run.solver(F, z, post_function_callback=add_load).solve()
    return run.answer(z)


@script
def adjoint_of_time_steps(run: Run) -> Answer:
    z, u, v, wall = scalar(run)
    old, source = fd.Function(V := z.function_space()), fd.Function(V).assign(3)
    F = ((u - run.split(old)[0]) / 0.05 - source * exp(u)) * v + dot(grad(u), grad(v))
    adjoint.continue_annotation()
    try:
        with adjoint.set_working_tape():
            solver = run.solver(F * dx(degree=3), z, wall)
            for _ in range(3):
                old.assign(z)
                solver.solve()
            reduced = adjoint.ReducedFunctional(fd.assemble(u**3 * dx), adjoint.Control(source))
    finally:
        adjoint.pause_annotation()
    return [reduced.derivative().dat.data_ro.copy()]
