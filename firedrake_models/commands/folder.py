"""A run's folder. The results of an earlier run stand aside until the new ones are whole."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from snes_aa import SetupError, on_root

from .errors import words_on_input

COMM = MPI.COMM_WORLD
PREVIOUS, CHECKPOINT = "previous", "checkpoint"
# The verdict comes first, so that it never stands beside another run's history.
RESULTS = ("summary.json", "history.csv", "solution.h5", "solution.png", "solution.pvd", "solution")


@contextmanager
def replacing_results(folder: Path) -> Iterator[None]:
    """If the run is refused, they come back. If it is interrupted, they stay in ``previous``."""
    has_moved = on_root(COMM, lambda: _set_aside(folder))
    try:
        yield
    except Exception as error:
        if has_moved and COMM.rank == 0 and words_on_input(error):
            _move(folder / PREVIOUS, folder, RESULTS[::-1])
            _clear(folder / PREVIOUS)
        raise
    on_root(COMM, lambda: _clear(folder / PREVIOUS))


def found(solution: Path) -> Path:
    """A start that an interrupted run has set aside serves that run again."""
    aside = solution.parent / PREVIOUS / solution.name
    return on_root(COMM, lambda: aside if aside.exists() and not solution.exists() else solution)


def _set_aside(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SetupError(f"cannot write to {folder}: {error.strerror}") from None
    if is_finished := (folder / RESULTS[0]).exists():
        _clear(folder / PREVIOUS)
        (folder / PREVIOUS).mkdir(exist_ok=True)
        _move(folder, folder / PREVIOUS, RESULTS)
    return is_finished


def _move(source: Path, target: Path, names: tuple[str, ...]) -> None:
    for name in names:
        _remove(target / name)
        if (source / name).exists():
            (source / name).rename(target / name)


def _clear(folder: Path) -> None:
    """Any other file is the user's."""
    for name in RESULTS:
        _remove(folder / name)
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
