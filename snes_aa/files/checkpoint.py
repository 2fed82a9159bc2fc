"""A solve's checkpoints. Each part of the solve gives and takes its own state."""

import os
from typing import Any, Protocol

import numpy as np

from .. import collective
from ..collective import Communicator
from ..errors import CheckpointError
from . import archive, migration


class Part(Protocol):
    def state(self) -> Any:
        """What JSON can hold. It is the same on all ranks."""

    def restore(self, state: Any) -> None: ...


class Storage(Protocol):
    """The part that has long vectors."""

    def arrays(self) -> list[np.ndarray]:
        """Views of this rank's arrays, for the state last given or taken."""

    def resume(self) -> None:
        """Called when they have been filled."""


class Checkpoints:
    """``problem`` names all that gives the stored numbers their meaning."""

    def __init__(
        self, comm: Communicator, problem: dict[str, Any], parts: dict[str, Part], storage: Storage
    ) -> None:
        self.comm, self.problem, self.parts, self.storage = comm, problem, parts, storage

    def check_destination(self, path: str) -> None:
        """Refuse now, not hours on, a path that cannot be written or that holds some other file."""
        collective.on_root(self.comm, lambda: archive.check_destination(os.path.realpath(path)))

    def save(self, path: str) -> None:
        """If that fails the last checkpoint stands, and the solve goes on."""
        state = {"problem": self.problem} | {name: p.state() for name, p in self.parts.items()}
        try:
            archive.write(self.comm, os.path.realpath(path), state, self.storage.arrays())
        except CheckpointError as error:
            collective.warn(self.comm, str(error))

    def load(self, path: str) -> None:
        header = archive.read_header(self.comm, path)
        state = migration.upgraded(header["state"], header["format"])
        for name, value in self.problem.items():
            if state["problem"].get(name, value) != value:
                raise CheckpointError(
                    f"{path} is for another solve: its {name} is {state['problem'][name]}, "
                    f"and here it is {value}"
                )
        try:
            # In order: a part may look at those before it, and the ranks must agree.
            for name in filter(state.__contains__, self.parts):
                self.parts[name].restore(state[name])
        except CheckpointError as error:
            raise CheckpointError(f"{path} {error}") from None
        archive.read_arrays(
            self.comm, path, header, migration.as_stored(self.storage.arrays(), state)
        )
        self.storage.resume()
