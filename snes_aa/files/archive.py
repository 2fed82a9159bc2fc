"""The checkpoint container: one file with a section for each rank. See docs/formats.md."""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..collective import Communicator, on_all, on_root
from ..errors import CheckpointError

MAGIC = b"snes-aa checkpoint\n"
FORMAT, NOT_FINITE = 4, "float"
# The magic, the format, and the header's length and CRC-32.
PREAMBLE = struct.Struct(f"<{len(MAGIC)}sIQI")


@contextmanager
def _explained(doing: str, path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CheckpointError(f"cannot {doing} the checkpoint {path}: {error.strerror}") from None


def _partial(path: str) -> str:
    return f"{path}.partial"


def _checksum(arrays: list[np.ndarray]) -> int:
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(array.data, checksum)
    return checksum


def _strict(value: Any) -> Any:
    """JSON has no NaN or Inf, so each becomes an object that holds its name."""
    if isinstance(value, float):
        return value if math.isfinite(value) else {NOT_FINITE: str(float(value))}
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    return list(map(_strict, value)) if isinstance(value, list | tuple) else value


def _restored(value: dict[str, Any]) -> Any:
    return float(value[NOT_FINITE]) if value.keys() == {NOT_FINITE} else value


def check_destination(path: str) -> None:
    with _explained("write", path):
        if os.path.exists(path):
            with open(path, "rb") as file:
                if file.read(len(MAGIC)) not in (MAGIC, b""):
                    raise CheckpointError(
                        f"{path} is not a checkpoint, and will not be overwritten"
                    )
        with open(_partial(path), "wb"):
            os.remove(_partial(path))


def write(comm: Communicator, path: str, state: dict[str, Any], arrays: list[np.ndarray]) -> None:
    """Write beside ``path`` and then rename, so that ``path`` is always whole."""
    sections = comm.allgather((sum(array.nbytes for array in arrays), _checksum(arrays)))
    header = json.dumps({"state": _strict(state), "sections": sections}, allow_nan=False).encode()
    start = PREAMBLE.size + len(header) + sum(size for size, _ in sections[: comm.rank])

    def write_header() -> None:
        with _explained("write", path), open(_partial(path), "wb") as file:
            file.write(PREAMBLE.pack(MAGIC, FORMAT, len(header), zlib.crc32(header)) + header)

    def write_section() -> None:
        with _explained("write", path), open(_partial(path), "r+b") as file:
            file.seek(start)
            file.writelines(array.data for array in arrays)
            file.flush()
            os.fsync(file.fileno())

    def rename() -> None:
        with _explained("write", path):
            os.replace(_partial(path), path)

    try:
        on_root(comm, write_header)
        on_all(comm, write_section)
        on_root(comm, rename)
    except CheckpointError:
        if comm.rank == 0:
            with suppress(OSError):
                os.remove(_partial(path))
        raise


def read_header(comm: Communicator, path: str) -> dict[str, Any]:
    def read() -> dict[str, Any]:
        with _explained("read", path), open(path, "rb") as file:
            preamble, size = file.read(PREAMBLE.size), os.fstat(file.fileno()).st_size
            if not preamble or not MAGIC.startswith(preamble[: len(MAGIC)]):
                raise CheckpointError(f"{path} is not an snes-aa checkpoint")
            if len(preamble) < PREAMBLE.size:
                raise CheckpointError(f"{path} is truncated")
            _, version, length, checksum = PREAMBLE.unpack(preamble)
            if not 1 <= version <= FORMAT:
                raise CheckpointError(
                    f"{path} has format {version}; this release reads 1 to {FORMAT}"
                )
            text = file.read(min(length, size))
        if zlib.crc32(text) != checksum:
            raise CheckpointError(f"{path} is truncated or damaged: its header cannot be read")
        header = json.loads(text, object_hook=_restored) | {
            "start": PREAMBLE.size + length,
            "format": version,
        }
        expected = header["start"] + sum(section for section, _ in header["sections"])
        if size < expected:
            raise CheckpointError(f"{path} is truncated: it has {size} bytes of {expected}")
        return header

    return on_root(comm, read)


def read_arrays(
    comm: Communicator, path: str, header: dict[str, Any], arrays: list[np.ndarray]
) -> None:
    """Fill ``arrays`` from this rank's section."""

    def read() -> None:
        with _explained("read", path), open(path, "rb") as file:
            file.seek(header["start"] + sum(size for size, _ in header["sections"][: comm.rank]))
            for array in arrays:
                file.readinto(array.data)
        if _checksum(arrays) != header["sections"][comm.rank][1]:
            raise CheckpointError(f"{path} is damaged: the checksum of rank {comm.rank} is wrong")

    on_all(comm, read)
