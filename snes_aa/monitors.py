"""-snes_aa_monitor and -snes_aa_history."""

import os
from typing import TextIO

from mpi4py import MPI
from petsc4py import PETSc

from . import collective
from .errors import SetupError
from .options import Settings
from .records import HISTORY_HEADER, Record, history_row


def monitor_line(record: Record) -> str:
    line = f"{record.iteration:3d} AA norm {record.residual_norm:.12e}"
    if record.phase in ("picard", "anderson"):
        line += (
            f"  depth {record.depth:3d}  m_eff {record.effective_depth:3d}  gain {record.gain:.3f}"
            f"  beta {record.beta:.3f}  cond {record.condition:.1e}"
        )
    return f"{line}  {record.phase}" + (f"  [{record.event}]" if record.event else "")


class LogFile:
    """A text file that rank 0 writes. A write that fails does not cost the user the solve.

    An old file stays whole until there is a line to replace it. ``begun`` holds the paths that this
    SNES has written before, which are appended to.
    """

    def __init__(self, comm: MPI.Comm, flag: str, path: str, begun: set[str], header: str) -> None:
        self.comm, self.name, self.path = comm, f"{flag} {path}", path
        self.begun, self.header = begun, header
        self.file: TextIO | None = None
        self.failure = ""
        collective.on_root(comm, self._open)

    def _open(self) -> None:
        try:
            self.file = open(self.path, "a", encoding="utf-8", newline="")  # noqa: SIM115
        except OSError as error:
            raise SetupError(f"{self.name}: cannot write the file: {error.strerror}") from None

    def write(self, text: str) -> None:
        if not self.file or self.failure:
            return
        try:
            if self.path not in self.begun:
                self.begun.add(self.path)
                text = self.header + text
                if os.path.isfile(self.path):
                    self.file.truncate(0)
            self.file.write(text)
            self.file.flush()
        except OSError as error:
            self.failure = str(error)

    def close(self) -> None:
        try:
            if self.file:
                self.file.close()
        except OSError as error:
            self.failure = str(error)

    def report_failure(self) -> None:
        if failure := self.comm.bcast(self.failure):
            collective.warn(self.comm, f"{self.name} is incomplete: {failure}")


class Monitors:
    """The output of one solve."""

    def __init__(self, snes: PETSc.SNES, settings: Settings, solve: int, begun: set[str]) -> None:
        self.solve = solve
        self.indent = "  " * snes.getTabLevel()
        self.viewer = None
        self.files: dict[str, LogFile] = {}
        comm = snes.getComm()
        for name, header in (("monitor", ""), ("history", HISTORY_HEADER)):
            path = getattr(settings, name)
            if name == "monitor" and path in ("stdout", "stderr"):
                self.viewer = getattr(PETSc.Viewer, path.upper())(comm)
            elif path:
                self.files[name] = LogFile(
                    comm.tompi4py(), settings.flag(name), path, begun, header
                )

    def show(self, record: Record) -> None:
        if self.viewer:
            self.viewer.printfASCII(f"{self.indent}{monitor_line(record)}\n")
        if "monitor" in self.files:
            self.files["monitor"].write(f"{monitor_line(record)}\n")

    def store(self, record: Record) -> None:
        if "history" in self.files:
            self.files["history"].write(history_row(record, self.solve))

    def close(self) -> None:
        for file in self.files.values():
            file.close()

    def report_failures(self) -> None:
        for file in self.files.values():
            file.report_failure()
