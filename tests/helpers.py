"""Small problems on real PETSc objects, written as a user would write them."""

import ctypes
import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

import snes_aa

WORLD = MPI.COMM_WORLD
ROOT = Path(__file__).parent.parent
IS_COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
NAMES = {
    "aa": {"snes_type": "aa"},
    "python": {"snes_type": "python", "snes_python_type": "snes_aa.AndersonSNES"},
}
# The tests that are run again on several ranks select us by the other name there.
PLUGIN = NAMES["aa" if WORLD.size == 1 else "python"]
# Anderson acceleration whatever the operator is, and so with no look at it.
GIVEN = {"snes_aa_operator": "given"}
AUTO = {"snes_aa_operator": "auto"}
Reason = PETSc.SNES.ConvergedReason
NAN_REASON = getattr(Reason, "DIVERGED_FUNCTION_NANORINF", None) or Reason.DIVERGED_FNORM_NAN
# Other tests may be running, so a rank must not be tied to a core, nor hold one while it waits.
MPIEXEC = ("mpiexec", "--oversubscribe", "--bind-to", "none", "--mca", "mpi_yield_when_idle", "1")
# All ranks are on this machine, so Open MPI need not spend time on finding a network.
ONE_MACHINE = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_ess_singleton_isolated": "1"}
# Our modules are compiled once, and not by each of a hundred programs.
CACHED = {"PYTHONDONTWRITEBYTECODE": ""}
# Seconds. It is far above what any machine needs, and only turns a hang into a failure.
HANG = 1200
_prefixes = count()


def set_options(prefix="", **options):
    database = PETSc.Options(prefix)
    for name, value in options.items():
        database[name] = value


def whole(vec):
    values = np.concatenate(vec.comm.tompi4py().allgather(vec.array_r.copy()))
    return values if np.any(values.imag) else values.real


def fill(vec, values):
    vec.array_w[:] = np.broadcast_to(values, vec.size)[slice(*vec.getOwnershipRange())]
    return vec


def vector(values, comm=WORLD, local=PETSc.DECIDE):
    return fill(PETSc.Vec().createMPI((local, len(values)), comm=comm), values)


def fill_matrix(mat, values):
    rows = np.arange(*mat.getOwnershipRange(), dtype=PETSc.IntType)
    mat.setValues(rows, np.arange(values.shape[1], dtype=PETSc.IntType), values[rows])
    mat.assemble()
    return mat


def matrix(values, comm=WORLD):
    mat = PETSc.Mat().createAIJ(values.shape, nnz=(values.shape[1],) * 2, comm=comm)
    return fill_matrix(mat, values)


class Problem:
    """A SNES for F(x) = x − g(x), or for a given F and operator. They act on whole arrays.

    Options that do not start like PETSc's own are the plugin's.
    """

    def __init__(self, g, start, *, F=None, operator=None, comm=WORLD, x=None, **options):
        self.start = np.array(start, ndmin=1)
        self.x = vector(self.start, comm) if x is None else x
        self.visited, self.operator_calls = [], 0
        self.snes = snes = PETSc.SNES().create(comm)
        self.prefix = f"t{next(_prefixes)}_"
        snes.setOptionsPrefix(self.prefix)
        visited = self.visited

        def function(_, x, f):
            values = whole(x)
            visited.append(values)
            with np.errstate(all="ignore"):
                fill(f, F(values) if F else values - g(values))

        def jacobian(_, x, J, P):
            self.operator_calls += 1
            fill_matrix(P, operator(whole(x)))
            J.assemble()

        snes.setFunction(function, self.x.duplicate())
        if operator:
            snes.setJacobian(jacobian, matrix(np.eye(len(self.start)), comm))
            exact = {"ksp_rtol": 1e-14, "ksp_max_it": 200, "pc_type": "jacobi"}
            options = exact | options
        self.set(**PLUGIN | options)

    def set(self, **options):
        theirs = ("snes_", "ksp_", "pc_", "npc_", "aa_newton_")
        named = {k if k.startswith(theirs) else f"snes_aa_{k}": v for k, v in options.items()}
        set_options(self.prefix, **named)
        self.snes.setFromOptions()
        return self

    def solve(self, start=None, rhs=None):
        fill(self.x, self.start if start is None else start)
        self.visited.clear()
        self.snes.solve(rhs, self.x)
        return self

    @property
    def context(self):
        return self.snes.getPythonContext()

    @property
    def reason(self):
        return self.snes.getConvergedReason()

    @property
    def solution(self):
        return whole(self.x)

    def column(self, name):
        return [getattr(record, name) for record in self.context.history]

    @property
    def norms(self):
        return np.array(self.column("residual_norm"))

    @property
    def events(self):
        return "; ".join(filter(None, self.column("event")))


def hopeless(**options):
    """Newton's iteration on x² + 1 = 0."""
    return Problem(
        None,
        [3.0, 2, 1],
        F=lambda x: x.real**2 + 1,
        operator=lambda x: np.diag(2 * x),
        **{"ksp_type": "preonly", "pc_type": "redundant"} | options,
    )


@contextmanager
def raises(kind, match=""):
    """As pytest.raises. Recent petsc4py wraps what any callback raises, in exactly one Error."""
    with pytest.raises((kind, PETSc.Error)) as caught:
        yield
    error = caught.value.__cause__ if isinstance(caught.value, PETSc.Error) else caught.value
    with pytest.raises(kind, match=match or None):
        raise error or caught.value


@contextmanager
def warns_once(match):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", snes_aa.SolverWarning)
        yield
    messages = sum(WORLD.allgather([str(warning.message) for warning in caught]), [])
    assert len(messages) == 1, messages
    assert match in messages[0]


def viewed(problem):
    """What -snes_view shows of it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(WORLD.bcast(folder)) / "view"
        problem.snes.view(viewer := PETSc.Viewer().createASCII(str(path), comm=WORLD))
        viewer.destroy()
        return WORLD.bcast(path.read_text(encoding="utf-8") if WORLD.rank == 0 else None)


def call_c(name, snes):
    """Call a function of PETSc's that petsc4py does not wrap."""
    assert getattr(ctypes.CDLL(PETSc.__file__), name)(ctypes.c_void_p(snes.handle)) == 0


def command(*words, ranks=1):
    launcher = [*MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    program, *arguments = map(str, words)
    return [*launcher, sys.executable if program == "python" else program, *arguments]


def run(*words, ranks=1, expect=0, env=None, cwd=None, timeout=HANG):
    """Run a program and return all its output. With ``expect=None`` it must fail.

    It gets os.environ, which lacks the variables that MPI_Init has set in this process.
    """
    done = subprocess.run(
        command(*words, ranks=ranks),
        env=ONE_MACHINE | dict(os.environ) | CACHED | (env or {}),
        cwd=cwd,
        timeout=timeout,
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert done.returncode == expect or (expect is None and done.returncode), done.stdout[-6000:]
    return done.stdout
