"""The records of a solve, and where they go: -snes_aa_monitor and -snes_aa_history."""

import os
import weakref
from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter
from typing import Any, TextIO

import numpy as np

from .. import collective
from ..collective import Communicator
from ..core.fields import Fields
from ..core.space import Space
from ..errors import SetupError
from ..options import Settings
from ..records import Record
from .history import HEADER, history_row


def monitor_line(record: Record, other_norm: str = "") -> str:
    line = f"{record.iteration:3d} AA norm {record.residual_norm:.12e}{other_norm}"
    if record.phase in ("picard", "anderson"):
        line += (
            f"  depth {record.depth:3d}  m_eff {record.effective_depth:3d}  gain {record.gain:.3f}"
            f"  beta {record.beta:.3f}  cond {record.condition:.1e}"
        )
    return f"{line}  {record.phase}" + (f"  [{record.event}]" if record.event else "")


def _close_quietly(file: TextIO) -> None:
    with suppress(OSError):
        file.close()


class LogFile:
    """A text file that rank 0 writes. A write that fails does not cost the user the solve.

    An old file stays whole until there is a line to replace it. ``begun`` holds the paths that this
    solver has written before, which are appended to.
    """

    def __init__(
        self, comm: Communicator, flag: str, path: str, begun: set[str], header: str
    ) -> None:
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
        # A Stepper may be dropped in mid-solve.
        weakref.finalize(self, _close_quietly, self.file)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"file": bool(self.file and not self.file.closed)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, file=None)
        if state["file"]:
            self._open()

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


class Log:
    """The records of one solve, the ``solve``-th of its solver.

    All ranks call ``display`` with ``stdout`` or ``stderr``, and a line for it. A ``listener``
    hears of each record.
    """

    def __init__(
        self,
        comm: Communicator,
        settings: Settings,
        solve: int,
        begun: set[str],
        display: Callable[[str, str], None],
    ) -> None:
        self.records: list[Record] = []
        self._solve, self._display = solve, display
        self._stream = settings.monitor if settings.monitor in ("stdout", "stderr") else None
        self._files: dict[str, LogFile] = {}
        if settings.monitor and not self._stream:
            self._files["monitor"] = LogFile(
                comm, settings.flag("monitor"), settings.monitor, begun, ""
            )
        if settings.history:
            self._files["history"] = LogFile(
                comm, settings.flag("history"), settings.history, begun, HEADER
            )
        self._stored = 0
        self.listener: Callable[[Record], None] | None = None

    def add(self, record: Record, norm: float) -> None:
        record.iteration, record.residual_norm = len(self.records), norm
        self.records.append(record)

    @property
    def is_monitored(self) -> bool:
        return bool(self._stream) or "monitor" in self._files

    def publish(self, other_norm: str = "") -> None:
        """Show the last record, and store all that the history file lacks."""
        if "history" in self._files:
            for record in self.records[self._stored :]:
                self._files["history"].write(history_row(record, self._solve))
            self._stored = len(self.records)
        if self.is_monitored:
            self._show(monitor_line(self.records[-1], other_norm))
        if self.listener:
            self.listener(self.records[-1])

    def show_fields(self, fields: Fields, space: Space, **vectors: np.ndarray) -> None:
        """A line for each field, with the 2-norm of its part of each vector."""
        norms = fields.norms(space, *vectors.values())
        for field, column in enumerate(norms.T):
            cells = (f"{name} {norm:.3e}" for name, norm in zip(vectors, column, strict=True))
            self._show(f"      {fields.title(field)}:  {'  '.join(cells)}")

    def show_counts(self, **counts: int) -> None:
        if not self.is_monitored:
            return
        words = (f"{count} {name.replace('_', ' ')}" for name, count in counts.items())
        self._show(f"    AA took {', '.join(words)}")

    def _show(self, line: str) -> None:
        if self._stream:
            self._display(self._stream, line)
        elif "monitor" in self._files:
            self._files["monitor"].write(f"{line}\n")

    def state(self) -> list[tuple[Any, ...]]:
        return list(map(attrgetter(*Record.__slots__), self.records))

    def restore(self, state: Any) -> None:
        self.records[:] = [Record(*values) for values in state]

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def report_failures(self) -> None:
        for file in self._files.values():
            file.report_failure()
