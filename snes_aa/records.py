"""What a solve tells its user: one record an iteration, and the CSV file that holds them."""

import csv
import io
import os
from collections.abc import Iterable
from dataclasses import asdict, astuple, dataclass, fields

HISTORY_FORMAT = 1


@dataclass(slots=True)
class Record:
    """An iterate's residual, and the step that led to it.

    Attributes
    ----------
    iteration
        PETSc's iteration number. The initial guess is 0.
    residual_norm
        The norm that the monitors and the convergence test saw.
    depth, effective_depth
        The columns that the depth policy offered, and those that the filters kept.
    gain
        ‖w − Fγ‖ / ‖w‖.
    beta
        The damping.
    condition
        The 1-norm condition number of the kept columns' R factor.
    phase
        ``start``, ``picard`` (no columns), ``anderson`` or ``newton``.
    event
        Anything unusual, in words. Mostly empty.
    """

    iteration: int = 0
    residual_norm: float = 0.0
    depth: int = 0
    effective_depth: int = 0
    gain: float = 1.0
    beta: float = 1.0
    condition: float = 1.0
    phase: str = "picard"
    event: str = ""

    def note(self, event: str) -> None:
        """Add to the events."""
        self.event = "; ".join(filter(None, (self.event, event)))


@dataclass(slots=True)
class Progress:
    """What a depth policy or a damping rule may base its choice on.

    Attributes
    ----------
    iteration
        The steps taken so far in this solve.
    norm, initial_norm, least_norm
        ‖w‖ now, at the initial guess, and the least so far.
    available
        The columns that the history holds.
    depth
        The depth last chosen. At first, all that the history can hold.
    gain
        θ: for a depth policy that of the last step, for a damping rule that of this one.
    surprise
        ‖w‖ over the paper's first-order bound for it, θκ times the ‖w‖ before, with κ the most that
        the damped map stretched a column in use. About 1 or less on a linear map; 0 if unknown.
    """

    iteration: int
    norm: float
    initial_norm: float
    least_norm: float
    available: int = 0
    depth: int = 0
    gain: float = 1.0
    surprise: float = 0.0


HISTORY_COLUMNS = (*(field.name for field in fields(Record)), "solve", "format")
HISTORY_HEADER = ",".join(HISTORY_COLUMNS) + "\n"


def history_row(record: Record, solve: int) -> str:
    row = io.StringIO()
    csv.writer(row, lineterminator="\n").writerow((*astuple(record), solve, HISTORY_FORMAT))
    return row.getvalue()


def write_history(path: str | os.PathLike[str], records: Iterable[Record]) -> None:
    """Write one solve's records as ``-snes_aa_history`` does."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        file.write(HISTORY_HEADER + "".join(history_row(record, 0) for record in records))


def read_history(path: str | os.PathLike[str]) -> list[list[Record]]:
    """Read a file that ``-snes_aa_history`` wrote, as one list of records for each solve."""
    solves: dict[str, list[Record]] = {}
    with open(path, newline="", encoding="utf-8-sig", errors="replace") as file:
        rows = csv.DictReader(file)
        try:
            if not set(HISTORY_COLUMNS) <= set(rows.fieldnames or ()):
                raise ValueError(f"its columns are not {', '.join(HISTORY_COLUMNS)}")
            for row in rows:
                if row["format"] != str(HISTORY_FORMAT):
                    raise ValueError(
                        f"line {rows.line_num} has format {row['format']}, not {HISTORY_FORMAT}"
                    )
                values = {name: type(value)(row[name]) for name, value in asdict(Record()).items()}
                solves.setdefault(row["solve"], []).append(Record(**values))
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path} is not an snes-aa history: {error}") from None
    return list(solves.values())
