"""Refusing a size that memory cannot hold, before any of it is built."""

import socket

from mpi4py import MPI

from snes_aa.methods.anderson.memory import node_bytes, process_bytes

from .errors import UsageError

# GiB, fitted to the peaks of the default solvers on one rank: for Firedrake itself on each rank,
# and by model for each power of n. The history takes what is left, up to its own limit.
EACH_RANK = 0.3
BY_POWER: dict[str, dict[float, float]] = {
    "plaplace": {2.1: 1.06e-6},
    "helmholtz": {1: 1.4e-6},
    "cavity": {3: 2.1e-3, 4: 1.4e-4},
}
# The rest of a node is for the system, and for the error of that fit.
USABLE = 0.85


def needed_gib(model: str, n: int, ranks: int) -> float:
    size = float(min(n, 10**50))
    return EACH_RANK * ranks + sum(
        factor * size**power for power, factor in BY_POWER[model].items()
    )


def check(model: str, n: int) -> None:
    ranks = MPI.COMM_WORLD.allgather((socket.gethostname(), node_bytes(), process_bytes()))
    of_nodes = USABLE * sum({host: size for host, size, _ in ranks}.values())
    held = min(of_nodes, sum(own for *_, own in ranks)) / 2**30
    if (needed := needed_gib(model, n, len(ranks))) > held:
        raise UsageError(
            f"{model} at --n {n} needs about {needed:,.1f} GiB, and there are {held:,.1f} to "
            "spare. Give --force to go on all the same"
        )
