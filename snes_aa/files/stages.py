"""Checkpoints of a continuation or a homotopy, which are written after each of its stages."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..collective import Communicator
from . import archive
from .checkpoint import Checkpoints


@dataclass(slots=True)
class StoredPath:
    """``values`` are what JSON can hold. The ``vectors`` are all like ``template``."""

    template: np.ndarray
    values: dict[str, Any] = field(default_factory=dict)
    vectors: list[np.ndarray] = field(default_factory=list)

    def state(self) -> dict[str, Any]:
        return {"values": self.values, "count": len(self.vectors)}

    def restore(self, state: dict[str, Any]) -> None:
        self.values = state["values"]
        self.vectors = [np.empty_like(self.template) for _ in range(state["count"])]

    def arrays(self) -> list[np.ndarray]:
        return self.vectors

    def resume(self) -> None:
        """Nothing is derived from the vectors."""


class StageFiles:
    """For one ``kind`` of path. ``problem`` holds what else a restart must have the same."""

    def __init__(
        self, comm: Communicator, template: np.ndarray, kind: str, **problem: object
    ) -> None:
        self._comm, self._kind, self._path = comm, kind, StoredPath(template)
        sizes = comm.allgather(len(template))
        layout = {"size": sum(sizes), "number of ranks": comm.size, "entries by rank": sizes}
        whole = {"map": kind, **layout, "type of entry": template.dtype.str, **problem}
        self._checkpoints = Checkpoints(comm, whole, {"path": self._path}, self._path)
        self.check_destination = self._checkpoints.check_destination

    def save(self, file: str, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        self._path.values, self._path.vectors = values, vectors
        self._checkpoints.save(file)

    def load(self, file: str) -> StoredPath | None:
        """None if it is a checkpoint of something else."""
        if archive.read_header(self._comm, file)["state"]["problem"].get("map") != self._kind:
            return None
        self._checkpoints.load(file)
        return StoredPath(self._path.template, self._path.values, self._path.vectors)
