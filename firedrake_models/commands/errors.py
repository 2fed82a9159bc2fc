"""What ends a command in one line: bad input, and an interrupt."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from snes_aa import SetupError, original_error

PROGRAM = "firedrake_models"
SIGNALS = (signal.SIGINT, signal.SIGTERM)
# PETSc's codes for an argument that is wrong or unsupported, a file that cannot be used, an unknown
# type, a missing solver, and the user's own error.
OF_INPUT = {56, 60, 61, 62, 63, 65, 66, 67, 73, 75, 79, 83, 86, 92, 95}
# Where launchers put a process's rank.
RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


class UsageError(Exception):
    """Something the user can mend, and that is reported in one line."""


def is_first_rank() -> bool:
    """It needs no MPI, which may be missing or not yet started."""
    return next((os.environ[name] for name in RANKS if name in os.environ), "0") == "0"


def words_on_input(error: BaseException) -> str | None:
    """None if the error is no fault of the input."""
    cause = original_error(error)
    if isinstance(cause, UsageError | SetupError | OSError):
        return str(cause)
    if getattr(cause, "ierr", None) not in OF_INPUT:
        return None
    # After its code and its calls, PETSc has the kind of error and the message.
    lines = (line.partition("] ")[2].strip() for line in str(cause).splitlines())
    return "PETSc: " + ". ".join(line for line in lines if line and "() at " not in line)


class Interrupts:
    """An exception could reach the ranks in different calls, and hang them. So each just exits:
    the history is flushed at every line, and all other files appear whole or not at all.

    ``advice`` gives the words on how to go on.
    """

    def __init__(self) -> None:
        self.advice: Callable[[], str] = lambda: "Nothing has been written"

    @contextmanager
    def handled(self) -> Iterator[None]:
        usual = [signal.getsignal(each) for each in SIGNALS]
        self.claim()
        try:
            yield
        finally:
            for each, handler in zip(SIGNALS, usual, strict=True):
                signal.signal(each, handler or signal.SIG_DFL)

    def claim(self) -> None:
        """PETSc puts in handlers of its own when it starts."""
        for each in SIGNALS:
            signal.signal(each, self._exit)

    def _exit(self, number: int, frame: Any) -> None:
        if is_first_rank():
            os.write(2, f"{PROGRAM}: interrupted. {self.advice()}\n".encode())
        os._exit(128 + number)
