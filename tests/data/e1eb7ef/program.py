"""A user's program that uses all that release e1eb7ef offers. It must run on every later one.

python program.py          use the files beside this one, which that release stored
python program.py store    store them afresh, in the current folder
"""

import json
import runpy
import sys
from pathlib import Path

STORES = sys.argv[1:] == ["store"]
del sys.argv[1:]

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import snes_aa  # noqa: E402
from firedrake_models import cavity, helmholtz, meshes, oseen, plaplace, solving  # noqa: E402

STORED = Path() if STORES else Path(__file__).parent
RATES = np.linspace(-0.5, 0.9, 12)
SOLUTION = np.linspace(1, 2, 12)


def make(kind="snes_aa.AndersonSNES", operator=False, **options):
    def function(_, x, f):
        error = x.array_r - SOLUTION
        f.setArray((1 - RATES) * error + 0.05 * error**3)

    def jacobian(_, x, J, P):
        P.setDiagonal(PETSc.Vec().createWithArray(1 + 0.05 * (x.array_r - SOLUTION) ** 2))

    snes, x = PETSc.SNES().create(), PETSc.Vec().createMPI(12, bsize=2)
    snes.setFunction(function, x.duplicate())
    if operator:
        snes.setJacobian(jacobian, identity())
    database = PETSc.Options()
    named = {"snes_type": "python", "snes_python_type": kind}
    named |= {k if "snes_" in k else f"snes_aa_{k}": v for k, v in options.items()}
    for name, value in named.items():
        database[name] = value
    snes.setFromOptions()
    snes.setSolution(x)
    snes.setUp()
    for name in named:
        del database[name]
    return snes


def identity():
    matrix = PETSc.Mat().createAIJ((12, 12), nnz=1)
    matrix.setDiagonal(PETSc.Vec().createWithArray(np.ones(12)))
    return matrix


def solved(snes):
    snes.solve(None, snes.getSolution())
    assert snes.getConvergedReason() > 0
    np.testing.assert_allclose(snes.getSolution().array_r, SOLUTION, rtol=1e-6)
    return snes.getPythonContext()


def command(*words):
    """The command line, in this process. PETSc has started, so its options go in by hand."""
    ours = [str(word) for word in words if not isinstance(word, dict)]
    options = {k: v for word in words if isinstance(word, dict) for k, v in word.items()}
    for name, value in options.items():
        PETSc.Options()[name] = value
    sys.argv[1:] = ours
    try:
        runpy.run_module("firedrake_models", run_name="__main__")
    except SystemExit as end:
        return end.code
    finally:
        for name in options:
            del PETSc.Options()[name]


CHECKPOINTS = {
    "default": {},
    "ksp": {"operator": True, "damping": "adaptive", "field_weights": True},
    "function-norm": {"operator": True, "norm": "function", "newton_tol": 1e-4},
}
MODELS = {
    "plaplace": ("--n", 4, "--p", 1.5, "--eps", 1e-10),
    "helmholtz": ("--n", 20, "--k0", 0.5, "--eps", 0.1),
    "cavity": ("--n", 1, "--re", 50),
}

if STORES:
    for name, options in CHECKPOINTS.items():
        snes = make(checkpoint=f"{name}.checkpoint", snes_max_it=5, **options)
        snes.solve(None, snes.getSolution())
    for name, flags in MODELS.items():
        command(name, *flags, {"snes_aa_checkpoint": f"{name}.checkpoint", "snes_max_it": 2})
    command("plaplace", *MODELS["plaplace"], "--out", ".")
    sys.exit()

# Every option, with every named value.
for options in (
    {"preset": "default", "map": "auto", "depth_policy": "auto", "depth": 20, "depth_min": 2},
    {"preset": "plain", "map": "function", "depth_policy": "constant", "beta": 0.9},
    {"map": "ksp", "operator": True, "depth_policy": "psi", "norm": "function"},
    {"map": "npc", "operator": True, "npc_snes_type": "ksponly", "norm": "residual"},
    {"depth_policy": "switch", "depth_switch_tol": 0.1, "damping": "constant"},
    {"depth_policy": "unbounded", "memory_limit": 100, "damping": "adaptive"},
    {"safeguard": 0.1, "length_filter": 1e8, "drop": "forever", "damp_first_step": False},
    {"condition_filter": 1e8, "svd_tol": 1e-12, "drop": "step", "delay": 2, "period": 15},
    {"recovery": False, "reuse": 1, "inner_product": "l2", "coefficients": "real"},
    {"fields": "0,1", "field_weights": True, "inner_product": "auto", "newton_tol": 1e-2},
    {"monitor": ":monitor.txt", "history": "h.csv", "checkpoint": "c", "checkpoint_interval": 3},
    {"restart": "c"},
):
    context = solved(make("snes_aa.solver.AndersonSNES", **options))
    for name in options.keys() - {"operator", "npc_snes_type", "fields", "monitor"}:
        assert getattr(context.settings, name) == options[name], name

# The Python interface.
assert snes_aa.solver.AndersonSNES is snes_aa.AndersonSNES is type(context)
assert snes_aa.solver.configure is snes_aa.configure
seen = []
snes = make(operator=True, newton_tol=1e-6)
snes_aa.configure(
    snes,
    depth_policy=lambda progress: seen.append(progress) or 3,
    damping=lambda progress: 1 - progress.gain / 10,
    inner_product=identity(),
    field_weights=True,
    field_sets=[PETSc.IS().createStride(6, first, 2) for first in (0, 1)],
    newton_jacobian=(
        lambda _, x, J, P: P.setDiagonal(PETSc.Vec().createWithArray(1 - RATES)),
        identity(),
    ),
)
context = solved(snes)
assert context.history[-1].phase == "newton"
assert min(context.evaluations, context.linear_iterations, context.reductions) > 0
assert isinstance(seen[-1], snes_aa.Progress)
last = seen[-1]
assert min(last.iteration, last.norm, last.initial_norm, last.least_norm, last.available) > 0
assert min(last.depth, last.gain, last.surprise) >= 0
assert snes_aa.Progress(1, 2.0, 3.0, 2.0, 1, 1, 0.5, 0.25).surprise == 0.25
record = snes_aa.Record(3, 0.25, 2, 1, 0.5, 1.0, 7.0, "anderson", "a")
record.note("b")
snes_aa.write_history("own.csv", [record])
assert snes_aa.read_history("own.csv") == [[record]] and record.event == "a; b"
assert snes_aa.on_root(MPI.COMM_WORLD, lambda: 5) == 5
assert issubclass(snes_aa.SolverWarning, UserWarning)
for kind, choices in (
    (snes_aa.CheckpointError, {"restart": "missing"}),
    (snes_aa.InnerProductError, {"inner_product": PETSc.Vec().createMPI(5)}),
    (snes_aa.SetupError, {"inner_product": "user"}),
):
    snes_aa.configure(snes := make(), **choices)
    try:
        solved(snes)
    except Exception as error:
        assert isinstance(snes_aa.original_error(error), kind) and issubclass(kind, ValueError)
    else:
        raise AssertionError(choices)

# The models from Python.
for product in ("mass", "h1", "h10"):
    parameters = {"snes_aa_inner_product": product}
    result = plaplace.solve(n=4, p=1.5, eps=1e-10, parameters=parameters, comm=MPI.COMM_WORLD)
    assert result.summary["converged"] and result.history and result.fields
u_max = result.summary["u_max"]
problem = plaplace.problem(4, 1.5, 1e-10, start=result.solution)
result = solving.run(problem, solving.PLUGIN | plaplace.SOLVER_PARAMETERS, None)
assert isinstance(result, solving.Result)
assert abs(solving.sample(result.solution, np.ones((1, 2)))[0] - u_max) < 1e-8
assert helmholtz.solve(n=20, k0=0.5, eps=0.1, start=helmholtz.problem(20).u).summary["converged"]
assert helmholtz.times_i(fd.as_vector([1, 2]))[1] == 1 and helmholtz.SOLVER_PARAMETERS
z = cavity.scott_vogelius(meshes.graded_split_cube(1))
flow = cavity.navier_stokes(z, 50, cavity.lid_and_walls(z.function_space().sub(0)), None, None)
parameters = {"lifting_rtol": 1e-6, "fieldsplit_velocity_rebuild_cost": 0}
assert cavity.solve(1, 50, parameters, flow.solution).summary["iterations"] <= 1
assert issubclass(oseen.LaggedFactors, fd.AssembledPC) and callable(oseen.tighten_liftings)
assert "firedrake_models.oseen.LaggedFactors" in oseen.LINEAR_SOLVER.values()
assert cavity.SOLVER_PARAMETERS["snes_type"] == "python"

# What was stored, and every flag.
for name, options in CHECKPOINTS.items():
    context = solved(make(restart=STORED / f"{name}.checkpoint", **options))
    assert context.evaluations <= len(context.history) - 5
for name, flags in MODELS.items():
    restart = {"snes_aa_restart": str(STORED / f"{name}.checkpoint")}
    assert command(name, *flags, "--out", name, restart) == 0
summary = json.loads((STORED / "summary.json").read_text())
(records,) = snes_aa.read_history(STORED / "history.csv")
assert records[-1].residual_norm == summary["residual_norm"]
assert command("plaplace", *MODELS["plaplace"], "--start", STORED / "solution.h5") == 0
again = json.loads(Path("output/plaplace/summary.json").read_text())
assert again["iterations"] == 0 and abs(again["u_max"] - summary["u_max"]) < 1e-12
assert summary.keys() <= again.keys()
assert command("plot", STORED / "history.csv", "--out", "plot.png") == 0
assert command("reproduce", "helmholtz", "--quick", "--only", "m1", "--out", "runs") == 0
assert command("reproduce", "plaplace", "--n", 4, "--only", "m2") == 0
print("all kept")
