"""Nothing here imports PETSc or MPI, so that the method's tests run without them."""

import fcntl
import gc
import sys
from itertools import groupby
from pathlib import Path

import pytest

# Collections of Firedrake's many small objects otherwise take a tenth of the time.
gc.set_threshold(50_000)


def world():
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi and mpi.COMM_WORLD


def pytest_addoption(parser):
    parser.addoption("--variants", type=int, help="run at most so many of each test's parameters")


def spread(items, most):
    """Of each test, the first and the last variant, and others evenly between."""
    for _, group in groupby(items, lambda item: item.nodeid.split("[")[0]):
        group = list(group)
        places = {round(n * (len(group) - 1) / max(most - 1, 1)) for n in range(most)}
        yield from (group[place] for place in sorted(places))


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if most := config.getoption("--variants"):
        items[:] = spread(items, most)
    items.sort(key=lambda item: item.get_closest_marker("both_cores") is not None)


@pytest.fixture(autouse=True)
def cores(request, tmp_path_factory):
    """Ranks that share a core with another test wait a time slice at each collective call, and
    take three times as long. So those tests come last, and one at a time."""
    if not hasattr(request.config, "workerinput"):
        yield
        return
    is_greedy = request.node.get_closest_marker("both_cores")
    with open(tmp_path_factory.getbasetemp().parent / "cores", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX if is_greedy else fcntl.LOCK_SH)
        yield


@pytest.fixture(autouse=True)
def clean_options():
    yield
    if petsc := sys.modules.get("petsc4py.PETSc"):
        database = petsc.Options()
        for name in database.getAll():
            database.delValue(name)


@pytest.fixture
def no_collection():
    """For geometric multigrid. While Firedrake compiles its transfers, it leaves wrappers of the
    DMs in reference cycles, and petsc4py empties a DM's attributes when those are collected."""
    gc.disable()
    yield
    gc.enable()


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
