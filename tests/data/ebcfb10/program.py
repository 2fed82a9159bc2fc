"""A user's program that uses all that release ebcfb10 adds. It must run on every later one.

python program.py          use the files beside this one, which that release stored
python program.py store    store them afresh, in the current folder
"""

import json
import runpy
import struct
import subprocess
import sys
from contextlib import suppress
from itertools import count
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
N = 12
DIFFERENCE = np.diff(np.eye(N + 2)[:, 1:-1], axis=0)
MEAN = abs(DIFFERENCE) / 2
LAPLACIAN = DIFFERENCE.T @ DIFFERENCE * (N + 1) ** 2
SOLUTION = 3 * np.sin(np.pi * np.arange(1, N + 1) / (N + 1))
# The greatest temperature on the hot branch, at a load of 6.
HOT = 74.41


def picard(u):
    return DIFFERENCE.T @ ((1 + (MEAN @ u) ** 2)[:, None] * DIFFERENCE)


def newton(u):
    return picard(u) + DIFFERENCE.T @ ((2 * (MEAN @ u) * (DIFFERENCE @ u))[:, None] * MEAN)


def residual(u):
    return picard(u) @ u - picard(SOLUTION) @ SOLUTION


def vector(values):
    return PETSc.Vec().createWithArray(np.array(np.broadcast_to(values, N), float))


def system(matrix, F=residual, max_it=500, **options):
    def jacobian(_, x, J, P):
        P.setValues(range(N), range(N), matrix(x.array_r))
        P.assemble()

    snes = PETSc.SNES().create()
    snes.setFunction(lambda _, x, f: f.setArray(F(x.array_r)), vector(0))
    snes.setJacobian(jacobian, PETSc.Mat().createAIJ((N, N), nnz=N))
    snes.setType("aa")
    snes.ksp.setType("preonly")
    snes.ksp.pc.setType("lu")
    snes.setTolerances(max_it=max_it)
    snes_aa.configure(snes, **options)
    return snes


def solve(matrix, guess=0, **options):
    snes, x = system(matrix, **options), vector(guess)
    snes.solve(None, x)
    return snes, x.array_r.copy()


def combustion(load, max_it=500, **options):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(16), "CG", 2)
    u, v = fd.Function(V), fd.TestFunction(V)
    F = (inner(grad(u), grad(v)) - load * fd.exp(u / (1 + u / 5)) * v) * dx(degree=6)
    problem = fd.NonlinearVariationalProblem(F, u, fd.DirichletBC(V, 0, "on_boundary"))
    parameters = {f"snes_aa_{name}": value for name, value in options.items()}
    parameters |= {"snes_type": "aa", "snes_max_it": max_it}
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters), u


def on_arrays(matrix, guess=0, root=SOLUTION, **fixed):
    """It gives a SNES, its solve, and a test of the answer."""

    def make(**options):
        snes, x = system(matrix, **fixed, **options), vector(guess)
        return snes, lambda: snes.solve(None, x), lambda: np.allclose(x.array_r, root, rtol=1e-5)

    return make


def in_firedrake(**fixed):
    def make(**options):
        solver, u = combustion(fd.Constant(6), **fixed, **options)
        return solver.snes, solver.solve, lambda: abs(u.dat.data_ro.max() - HOT) < 0.01

    return make


def past_a_valley(guess, root, coupling, **options):
    """‖F‖ has a local minimum near the guess."""
    springs = coupling * DIFFERENCE.T @ DIFFERENCE

    def F(u):
        return u**3 - 2 * u - root**3 + 2 * root + springs @ (u - root)

    return on_arrays(lambda u: np.diag(3 * u**2 - 2) + springs, guess, root, F=F, **options)


def after_backtracking(row):
    return past_a_valley(1.5, -2, 0.1, operator="auto", ladder=f"backtracking,{row}")


def ladder(rows):
    return on_arrays(newton, operator="auto", ladder=rows)


def singular_at_rest(u):
    return newton(u) * u.any()


def sweep(x):
    return x - np.linalg.solve(picard(x), residual(x))


def command(*words):
    sys.argv[1:] = map(str, words)
    try:
        runpy.run_module("firedrake_models", run_name="__main__")
    except SystemExit as end:
        return end.code


def header(path):
    """The format and the state, as the manual describes the file."""
    data = path.read_bytes()
    version, length, _ = struct.unpack_from("<IQI", data, 19)
    return version, json.loads(data[35 : 35 + length])["state"]


def place_of(state):
    """The ladder's row, with the one that it had handed over to, or else "path"."""
    if "path" in state:
        return f"{state['path']['values']['row']}-path"
    return "-".join(filter(None, (state["ladder"]["row"], state["ladder"]["promoted"])))


# A solve that passes through each place at which the ladder can be stored.
PLACES = {
    "anderson": on_arrays(picard),
    "lagged": on_arrays(picard, lag="auto"),
    "following": on_arrays(picard, lag="auto"),
    "following-lagged_again": on_arrays(picard, lag="auto"),
    "picard_alone": in_firedrake(operator="picard", lag="auto"),
    "newton": on_arrays(newton, operator="auto"),
    "entry-newton": on_arrays(singular_at_rest, operator="auto"),
    "picard": ladder("picard"),
    "picard-newton_again": ladder("picard"),
    "pseudo_time": after_backtracking("pseudo_time"),
    "pseudo_time-newton": ladder("pseudo_time"),
    "pseudo_time_by_rows": after_backtracking("pseudo_time_by_rows"),
    "pseudo_time_by_rows-newton": ladder("pseudo_time_by_rows"),
    "backtracking": ladder("backtracking"),
    "patient_picard": ladder("patient_picard"),
    "patient_picard-newton_again": ladder("patient_picard"),
    "homotopy_first": in_firedrake(homotopy=True),
    "homotopy_first-path": in_firedrake(homotopy=True),
    "homotopy": in_firedrake(operator="auto", ladder="homotopy"),
    "homotopy-path": in_firedrake(operator="auto", ladder="homotopy"),
    "homotopy-newton": ladder("homotopy"),
    "diagonal_homotopy": after_backtracking("diagonal_homotopy"),
    "diagonal_homotopy-path": ladder("diagonal_homotopy"),
    "diagonal_homotopy-newton": ladder("diagonal_homotopy"),
    "small_homotopy": past_a_valley(0, -1.7692923542386314, 0.01, operator="auto"),
    "small_homotopy-path": past_a_valley(0, -1.7692923542386314, 0.01, operator="auto"),
}


class Killed(Exception):
    pass


def kill_at(last):
    """A monitor that raises at that call, counted from 1."""
    calls = count(1)

    def monitor(*_):
        if next(calls) == last:
            raise Killed

    return monitor


def store(place, path):
    """A solve is stopped ever later, by a limit or by a kill, until it is found at that place."""
    for last in range(8 if place.endswith("path") else 3, 100):
        path.unlink(missing_ok=True)
        max_it = 500 if place.endswith("path") else last
        snes, run, _ = PLACES[place](max_it=max_it, checkpoint=str(path), diagnose="off")
        snes.setMonitor(kill_at(last + 2))
        with suppress(fd.ConvergenceError, PETSc.Error, Killed):
            run()
        if path.exists() and place_of(header(path)[1]) == place:
            return
    raise AssertionError(place)


def follow(**keywords):
    solver, u = combustion(load := fd.Constant(0))
    return snes_aa.continuation(solver, load, 6, step=0.2, **keywords), u.dat.data_ro.max()


# The stages after which a continuation is killed: before the first fold, and on the arc past it.
CONTINUATIONS = {"continuation": 3, "continuation-arc": 12}

if STORES:
    for place in PLACES:
        store(place, Path(f"{place}.checkpoint"))
    for name, last in CONTINUATIONS.items():
        with suppress(Killed):
            follow(checkpoint=f"{name}.checkpoint", monitor=kill_at(last))
    snes_aa.fixed_point(sweep, np.zeros(N), max_it=4, checkpoint="loop.checkpoint", diagnose="off")
    sys.exit()

# What was stored.
for place, make in PLACES.items():
    version, state = header(path := STORED / f"{place}.checkpoint")
    assert (version, place_of(state)) == (3, place)
    snes, run, is_right = make(restart=str(path))
    run()
    assert snes.getConvergedReason() > 0 and is_right(), place
    norms = [record[1] for record in state.get("records", [])]
    history = snes.getPythonContext().history
    np.testing.assert_array_equal([record.residual_norm for record in history[: len(norms)]], norms)
for name, last in CONTINUATIONS.items():
    seen, file = [], STORED / f"{name}.checkpoint"
    path, greatest = follow(restart=file, monitor=seen.append)
    assert path.converged and abs(greatest - HOT) < 0.01 and len(path.folds_passed) == 2
    stored = [stage["parameter"] for stage in header(file)[1]["path"]["values"]["stages"]]
    assert [stage.parameter for stage in path.stages[:last]] == stored
    assert len(path.stages) == last + len(seen)
result = snes_aa.fixed_point(sweep, np.zeros(N), restart=STORED / "loop.checkpoint")
assert result.converged and result.evaluations < len(result.history) and result.diagnosis is None
np.testing.assert_allclose(result.x, SOLUTION, rtol=1e-5)

# The ways to select the type.
assert snes_aa.__version__.count(".") == 2
for prefix, options in {
    "short_": {"snes_type": "aa"},
    "package_": {"snes_type": "python", "snes_python_type": "snes_aa"},
    "implied_": {"snes_type": "python", "snes_aa_depth": 5},
}.items():
    snes = PETSc.SNES().create()
    snes.setOptionsPrefix(prefix)
    for name, value in options.items():
        PETSc.Options(prefix)[name] = value
    snes.setFromOptions()
    assert snes.getType() == "python" and isinstance(snes.getPythonContext(), snes_aa.AndersonSNES)
subprocess.run([sys.executable, "-m", "snes_aa.shim", "shim"], check=True)
assert Path("shim/libsnesaa.so").exists()

# The new options, with every named value.
ROWS = ("newton", "entry", "picard", "pseudo_time", "backtracking", "homotopy")
ROWS += ("pseudo_time_by_rows", "diagonal_homotopy", "patient_picard")
for options in (
    {"operator": "auto", "ladder": ROWS, "check_stability": "always", "diagnose": "print"},
    {"target": "stable", "check_stability": "auto", "max_operators": 300, "diagnose": "auto"},
    {"homotopy": True, "check_stability": "never", "max_operators": 0, "diagnose": "off"},
    {"lag": "auto", "reuse": 0, "monitor_fields": True, "diagnose": "quiet"},
):
    snes, x = solve(newton, monitor=":monitor.txt", **options)
    context = snes.getPythonContext()
    np.testing.assert_allclose(x, SOLUTION, rtol=1e-5)
    assert all(getattr(context.settings, name) == value for name, value in options.items())
    assert context.diagnosis is None and isinstance(context.stability, snes_aa.Stability)
snes, x = solve(newton, memory_limit="auto", max_operators="auto")
assert snes.getConvergedReason() > 0

# A strut under twice its buckling load: Newton finds it straight, and the flow finds it bent.
strut = {"F": lambda u: LAPLACIAN @ u - 20 * np.sin(u) - 0.1}
strut["matrix"] = lambda u: LAPLACIAN - 20 * np.diag(np.cos(u))
snes, x = solve(**strut, operator="auto", check_stability="never")
found = snes_aa.check_stability(snes, mass=vector(1))
assert abs(x).max() < 0.1 and found.verdict == "unstable" and found.mode.norm(3) == 1
assert abs(found.eigenvalue - (20 - np.linalg.eigvalsh(LAPLACIAN)[0])) < 0.1
assert snes_aa.check_stability(snes, evolving=[0]).verdict == "unstable"
for options in ({}, {"evolving": "0"}, {"mass": vector(2)}):
    snes, x = solve(**strut, target="stable", **options)
    context = snes.getPythonContext()
    assert x.max() > 2 and context.stability.verdict == "stable"
    assert "pseudo-time" in {record.phase for record in context.history}
solver, u = combustion(fd.Constant(1), target="stable")
mass = fd.TrialFunction(u.function_space()) * fd.TestFunction(u.function_space()) * dx
snes_aa.configure(solver.snes, mass=mass)
solver.solve()
assert snes_aa.check_stability(solver, mass=mass).eigenvalue.real < -8
assert snes_aa.Stability("not checked", np.nan, None).verdict == snes_aa.Stability().verdict

# Failures.
hopeless = {"F": lambda u: u**2 + 1, "matrix": lambda u: np.diag(2 * u), "diagnose": "quiet"}
snes, x = solve(**hopeless, guess=np.linspace(2, 3, N), max_operators=40)
assert snes.getConvergedReason() < 0 and snes.getPythonContext().operators < 80
diagnosis = snes.getPythonContext().diagnosis
assert isinstance(diagnosis, snes_aa.Diagnosis) and diagnosis.cause is snes_aa.Cause.NO_SOLUTION
assert diagnosis.evidence and diagnosis.advice and diagnosis.ending in str(diagnosis)
assert diagnosis.best_norm < diagnosis.first_norm and diagnosis.summary
assert diagnosis.worst_field == 0 and diagnosis.worst_place
attempt = diagnosis.attempts[0]
assert attempt == snes_aa.Attempt(
    attempt.method, attempt.iterations, attempt.operators, attempt.least_norm
)
causes = ("NAN_IN_FUNCTION", "NAN_IN_OPERATOR", "SINGULAR", "WRONG_JACOBIAN", "TOLERANCE")
causes += ("LINEAR_SOLVER", "NO_SOLUTION", "LIMIT", "FAR_GUESS", "UNKNOWN")
assert all(isinstance(snes_aa.Cause[name].value, str) for name in causes)
result = snes_aa.fixed_point(lambda x: x * np.nan, np.ones(2), diagnose="quiet")
assert result.diagnosis.cause is snes_aa.Cause.NAN_IN_FUNCTION

# Nested values, and a callback.
seen = []
result = snes_aa.fixed_point(
    lambda x: {"angle": np.cos(x["angle"]), "rest": (x["rest"][0] / 2 + 1,)},
    {"angle": 0.0, "rest": (np.zeros(2),)},
    callback=lambda x, record: seen.append(record.iteration),
)
assert abs(result.x["angle"] - 0.7390851) < 1e-6 and np.allclose(result.x["rest"][0], 2)
assert seen == list(range(len(result.history)))
result = snes_aa.fixed_point(np.cos, 0.0, callback=lambda x, record: next(iter(())))
assert len(result.history) == 1

# The cavity's variants.
assert cavity.solve(1, 50, skew=True).summary["converged"]
assert command("cavity", "--n", 1, "--re", 50, "--skew", "--lifted", "--out", "skew") == 0
flags = ("--like-paper", "--quick", "--only", "re2500-m50", "--out", "paper")
assert command("reproduce", "cavity", *flags) == 0
print("all kept")
