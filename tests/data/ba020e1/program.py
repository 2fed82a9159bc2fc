"""A user's program that uses all that release ba020e1 adds. It must run on every later one.

python program.py          use the files beside this one, which that release stored
python program.py store    store them afresh, in the current folder
"""

import runpy
import sys
from pathlib import Path

STORES = sys.argv[1:] == ["store"]
del sys.argv[1:]

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
from firedrake import dx, grad, inner  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import snes_aa  # noqa: E402
from firedrake_models import cavity  # noqa: E402

STORED = Path() if STORES else Path(__file__).parent
PLUGIN = {"snes_type": "python", "snes_python_type": "snes_aa.AndersonSNES"}
N = 12
DIFFERENCE = np.diff(np.eye(N + 2)[:, 1:-1], axis=0)
MEAN = abs(DIFFERENCE) / 2
SOLUTION = 3 * np.sin(np.pi * np.arange(1, N + 1) / (N + 1))


def picard(u):
    return DIFFERENCE.T @ ((1 + (MEAN @ u) ** 2)[:, None] * DIFFERENCE)


def newton(u):
    return picard(u) + DIFFERENCE.T @ ((2 * (MEAN @ u) * (DIFFERENCE @ u))[:, None] * MEAN)


def residual(u):
    return picard(u) @ u - picard(SOLUTION) @ SOLUTION


def vector(values):
    return PETSc.Vec().createWithArray(np.array(np.broadcast_to(values, N), float))


def solve(matrix, upper=None, F=residual, **options):
    def jacobian(_, x, J, P):
        P.setValues(range(N), range(N), matrix(x.array_r))
        P.assemble()

    snes, x = PETSc.SNES().create(), vector(0)
    snes.setFunction(lambda _, x, f: f.setArray(F(x.array_r)), x.duplicate())
    snes.setJacobian(jacobian, PETSc.Mat().createAIJ((N, N), nnz=N))
    snes.setType("python")
    snes.setPythonType("snes_aa.AndersonSNES")
    snes.ksp.setType("preonly")
    snes.ksp.pc.setType("lu")
    snes.setTolerances(max_it=options.pop("max_it", 500))
    if upper:
        snes.setVariableBounds(vector(0), vector(upper))
    snes_aa.configure(snes, **options)
    snes.solve(None, x)
    return snes, x.array_r.copy()


def combustion(load, **options):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(16), "CG", 2)
    u, v = fd.Function(V), fd.TestFunction(V)
    F = (inner(grad(u), grad(v)) - load * fd.exp(u / (1 + u / 5)) * v) * dx(degree=6)
    J = snes_aa.picard(F, u) if options.pop("lagged", False) else None
    problem = fd.NonlinearVariationalProblem(F, u, fd.DirichletBC(V, 0, "on_boundary"), J=J)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=PLUGIN | options), u


def sweep(x):
    return x - np.linalg.solve(picard(x), residual(x))


def command(*words):
    sys.argv[1:] = map(str, words)
    try:
        runpy.run_module("firedrake_models", run_name="__main__")
    except SystemExit as end:
        return end.code


def half_of_newton(u):
    """Its full steps overshoot, so that lag goes over to following the operator."""
    return newton(u) * 0.3


# The iteration at which each stops, its operator and its options.
CHECKPOINTS = {
    "lag-keeping": (2, lambda u: newton(SOLUTION) + 9 * picard(0 * u), {"lag": "auto"}),
    "lag": (4, picard, {"lag": "auto"}),
    "lag-following": (6, half_of_newton, {"lag": "auto"}),
    "operator": (3, newton, {"operator": "auto"}),
    "operator-picard": (4, lambda u: -picard(u), {"operator": "auto"}),
    "newton-tol": (4, picard, {"newton_tol": 0.01}),
    "bounds": (4, picard, {"upper": 2.5}),
    "weights-auto": (4, picard, {"weights": "auto"}),
    "weights-user": (4, picard, {"weights": vector(np.linspace(1, 9, N))}),
}
LOAD = fd.Constant(6)

if STORES:
    for name, (stop, matrix, options) in CHECKPOINTS.items():
        solve(matrix, checkpoint=f"{name}.checkpoint", max_it=stop, **options)
    snes_aa.fixed_point(sweep, np.zeros(N), max_it=4, checkpoint="loop.checkpoint")
    options = {"snes_aa_homotopy": True, "snes_aa_checkpoint": "homotopy.checkpoint"}
    try:
        combustion(LOAD, lagged=True, snes_max_it=5, **options)[0].solve()
    except fd.ConvergenceError:
        sys.exit()

# What was stored.
for name, (stop, matrix, options) in CHECKPOINTS.items():
    snes, x = solve(matrix, restart=STORED / f"{name}.checkpoint", **options)
    context = snes.getPythonContext()
    assert snes.getConvergedReason() > 0, name
    assert [record.iteration for record in context.history] == list(range(snes.its + 1))
    assert snes.its > stop and context.history[0].phase == "start"
    if "upper" in options:
        np.testing.assert_allclose(np.maximum(residual(x), x - 2.5), 0, atol=1e-6)
    else:
        np.testing.assert_allclose(x, SOLUTION, rtol=1e-5, err_msg=name)
result = snes_aa.fixed_point(sweep, np.zeros(N), restart=STORED / "loop.checkpoint")
assert result.converged and result.evaluations < len(result.history)
np.testing.assert_allclose(result.x, SOLUTION, rtol=1e-5)
restart = {"snes_aa_homotopy": True, "snes_aa_restart": str(STORED / "homotopy.checkpoint")}
solver, u = combustion(LOAD, lagged=True, **restart)
solver.solve()
HOT = u.dat.data_ro.max()
assert HOT > 10

# The new options, with every named value.
for options in (
    {"target": "attracting", "operator": "given", "lag": "off", "homotopy": False},
    {"target": "any", "lag": "auto", "weights": "none", "stopping": "verified"},
    {"operator": "auto", "stopping": "residual", "domain_errors": (KeyError,), "weights": "auto"},
):
    snes, x = solve(picard, **options)
    context = snes.getPythonContext()
    np.testing.assert_allclose(x, SOLUTION, rtol=1e-5)
    assert all(getattr(context.settings, name) == value for name, value in options.items())
    assert context.operators > 0 and isinstance(context.message, str)
    assert not context.repels or abs(context.eigenvalue) > 1
assert abs(context.dot(x, x) - context.dot(2 * x, x) / 2) < 1e-9
assert context.first_step_length() > 0 and context.unused_step() is None
for options in ({"snes_aa_operator": "picard"}, {"snes_aa_homotopy": True}):
    solver, u = combustion(LOAD, **options)
    solver.solve()
    assert abs(u.dat.data_ro.max() - HOT) < 1e-4
assert "homotopy" in {record.phase for record in solver.snes.getPythonContext().history}
seen = []
solve(picard, depth_policy=lambda progress: seen.append(progress) or 3)
assert seen[-1].calm_steps >= 0 and seen[-1].surprise >= 0

# Loops of the user's own.
result = snes_aa.fixed_point(
    sweep,
    np.zeros(N),
    1e-9,
    0.0,
    200,
    bounds=(0, None),
    objective=lambda x: 0.0,
    domain_errors=(ValueError,),
    comm=None,
    depth=20,
)
assert isinstance(result, snes_aa.Result) and result.reason is snes_aa.Reason(result.reason) > 0
assert result.evaluations >= len(result.history) and isinstance(result.message, str)
assert not result.repels or abs(result.eigenvalue) > 1
assert snes_aa.Result(1.0, snes_aa.Reason.CONVERGED_ITS, "", 1, [], 0.5, False).converged
stepper, x = snes_aa.Stepper(1e-9, 0.0, bounds=None, objective=None, comm=None), (0.0, np.zeros(2))
while not stepper.converged:
    x = stepper.step(x, (np.cos(x[0]), x[1] / 2 + 1))
assert abs(stepper.solution[0] - 0.7390851) < 1e-6 and stepper.reason > 0 and stepper.history
assert not stepper.repels and not abs(stepper.eigenvalue) > 1
stepper.reset()
try:
    stepper.step((0.0, np.zeros(2)), (np.nan, np.zeros(2)))
except snes_aa.ConvergenceError as error:
    assert error.reason == snes_aa.Reason.DIVERGED_FUNCTION_NANORINF
else:
    raise AssertionError

# Continuation.
LOAD.assign(0)
solver, u = combustion(LOAD)
path = snes_aa.continuation(solver, LOAD, 6, start=0, step=0.2, max_solves=99, monitor=seen.append)
assert isinstance(path, snes_aa.Continuation) and path.converged and path.parameter == 6
assert path.fold is None and len(path.folds_passed) == 2 and "reached 6" in path.message
assert abs(u.dat.data_ro.max() - HOT) < 1e-4 and seen[-1] is path.stages[-1]
stage = snes_aa.Stage(1.0, True, 2, "event", [0.5])
assert (stage.parameter, stage.accepted, stage.iterations, stage.step_norms) == (1, True, 2, [0.5])
shift = [0.0]
snes, x = solve(newton, F=lambda u: residual(u) + shift[0])
path = snes_aa.continuation(
    snes, lambda value: shift.__setitem__(0, value), 0, start=1, solution=vector(x), monitor=False
)
assert path.converged

# The cavity's variants.
flow = cavity.solve(1, 50, continuation=0, mirrored=True, moving_edges=True, max_solves=50)
assert flow.summary["converged"]
flags = ("--n", 1, "--re", 50, "--mirrored", "--moving-edges", "--lifted")
assert command("cavity", *flags, "--out", "first") == 0
flags = ("--n", 1, "--re", 80, "--start", "first/solution.h5", "--max-solves", 50)
assert command("cavity", *flags, "--mirrored", "--moving-edges", "--continuation") == 0
print("all kept")
