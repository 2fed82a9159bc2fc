"""The history file: one CSV row for each iteration. It is read as spreadsheets save it, too."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from ..records import Record

FORMAT = 1
KINDS = {name: type(value) for name, value in asdict(Record()).items()} | {
    "solve": int,
    "format": int,
}
HEADER = ",".join(KINDS) + "\n"
DELIMITERS = ",;\t|"

# A row's line number, and its cells by the column's name.
Row = tuple[int, dict[str, str]]


def history_row(record: Record, solve: int) -> str:
    row = io.StringIO()
    csv.writer(row, lineterminator="\n").writerow((*astuple(record), solve, FORMAT))
    return row.getvalue()


def write_history(path: str | os.PathLike[str], records: Iterable[Record]) -> None:
    """Write one solve's records as ``-snes_aa_history`` does."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        file.write(HEADER + "".join(history_row(record, 0) for record in records))


def read_history(path: str | os.PathLike[str]) -> list[list[Record]]:
    """Read a file that ``-snes_aa_history`` wrote, as one list of records for each solve.

    A spreadsheet may have saved it again, with another delimiter or decimal mark, empty rows or a
    title. Anything else raises a ValueError that names the line and the column.
    """
    solves: dict[int, list[Record]] = {}
    try:
        rows = list(_rows(_decoded(Path(path).read_bytes())))
        mark = _decimal_mark(rows)
        for line, cells in rows:
            values = {name: _value(cells[name], name, line, mark) for name in reversed(KINDS)}
            del values["format"]
            solves.setdefault(values.pop("solve"), []).append(Record(**values))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path} is not an snes-aa history: {error}") from None
    return list(solves.values())


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    return data.decode("utf-8-sig", "replace")


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Its place among the lines, its delimiter, and its columns' names. Unknown ones are ""."""
    known = {_key(name): name for name in KINDS}
    closest: tuple[int, list[str]] = (0, [])
    for place, line in enumerate(lines):
        for delimiter in DELIMITERS:
            names = [known.get(_key(cell), "") for cell in line.split(delimiter)]
            if twice := [name for name in KINDS if names.count(name) > 1]:
                raise ValueError(f"line {place + 1} has the column {twice[0]} twice")
            if KINDS.keys() <= set(names):
                return place, delimiter, names
            if sum(map(bool, names)) > max(sum(map(bool, closest[1])), len(KINDS) // 2):
                closest = place, names
    if closest[1]:
        missing = ", ".join(name for name in KINDS if name not in closest[1])
        raise ValueError(f"the header on line {closest[0] + 1} lacks the column {missing}")
    raise ValueError(f"no line names its columns: {', '.join(KINDS)}")


def _rows(text: str) -> Iterator[Row]:
    lines = list(io.StringIO(text, newline=""))
    place, delimiter, names = _find_header(lines)
    reader = csv.reader(lines[place + 1 :], delimiter=delimiter, skipinitialspace=delimiter != "\t")
    for row in reader:
        cells, line = [cell.strip() for cell in row], place + 1 + reader.line_num
        is_header = [_key(cell) for cell in cells if cell][:2] == [_key(n) for n in names if n][:2]
        if not any(cells) or is_header:
            continue
        if any(cells[len(names) :]):
            raise ValueError(f"line {line}, column {len(names) + 1}: a value that has no header")
        if missing := [name for name in names[len(cells) :] if name]:
            raise ValueError(f"line {line}, column {missing[0]}: the row ends before it")
        yield line, dict(zip(names, cells, strict=False))


def _decimal_mark(rows: list[Row]) -> str:
    """That of the first gain or damping to have one: below 1, they cannot have thousands."""
    for columns in (("gain", "beta"), ("residual_norm", "condition")):
        for _, cells in rows:
            for name in columns:
                if marks := re.findall("[.,]", cells[name]):
                    return marks[-1]
    return "."


def _value(text: str, name: str, line: int, mark: str) -> Any:
    if KINDS[name] is str:
        return text
    grouping = "[ \u00a0\u202f'" + ("," if mark == "." else ".") + "]"
    number = text.replace("\u2212", "-")
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({grouping}\d{{3}})+([{mark}]\d*)?", number):
        number = re.sub(grouping, "", number)
    try:
        if re.search(grouping, number):
            raise ValueError
        value = float(number.replace(mark, "."))
    except ValueError:
        raise ValueError(
            f"line {line}, column {name}: {text!r} is not a number with the decimal mark {mark!r}"
        ) from None
    if KINDS[name] is int and not value.is_integer():
        raise ValueError(f"line {line}, column {name}: {text!r} is not a whole number")
    if name == "format" and value != FORMAT:
        raise ValueError(f"line {line} has format {text}, not {FORMAT}")
    return KINDS[name](value)
