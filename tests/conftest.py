"""Nothing here imports PETSc or MPI, so that the method's tests run without them."""

import gc
import sys
from pathlib import Path

import pytest


def world():
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi and mpi.COMM_WORLD


@pytest.fixture(autouse=True)
def clean_options():
    yield
    if petsc := sys.modules.get("petsc4py.PETSc"):
        database = petsc.Options()
        for name in database.getAll():
            database.delValue(name)


@pytest.fixture
def folder(tmp_path):
    """A temporary folder that all ranks share."""
    return Path(world().bcast(str(tmp_path))) if world() else tmp_path


def pytest_sessionfinish():
    # Old petsc4py crashes at exit on a Python PC or Mat that is still waiting to be freed.
    if petsc := sys.modules.get("petsc4py.PETSc"):
        gc.collect()
        petsc.garbage_cleanup()


def pytest_runtest_logreport(report):
    # The other ranks would wait for this one for ever.
    if report.failed and world() and world().size > 1:
        print(f"\nrank {world().rank}: {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__)
        world().Abort(1)
