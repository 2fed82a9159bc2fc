import gc
import sys
from pathlib import Path

import pytest
from mpi4py import MPI
from petsc4py import PETSc

WORLD = MPI.COMM_WORLD


@pytest.fixture(autouse=True)
def clean_options():
    yield
    database = PETSc.Options()
    for name in database.getAll():
        database.delValue(name)


@pytest.fixture
def folder(tmp_path):
    """A temporary folder that all ranks share."""
    return Path(WORLD.bcast(str(tmp_path)))


def pytest_sessionfinish():
    # Old petsc4py crashes at exit on a Python PC or Mat that is still waiting to be freed.
    gc.collect()
    PETSc.garbage_cleanup()


def pytest_runtest_logreport(report):
    # The other ranks would wait for this one for ever.
    if report.failed and WORLD.size > 1:
        print(f"\nrank {WORLD.rank}: {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__)
        WORLD.Abort(1)
