"""The memory that a rank's history may take, if the user sets no limit."""

import os
import socket
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path

from ...collective import Communicator
from ...options import Settings

# The histories on a node may take this share of it. The rest is left for the user's own data and
# factors. By judgement.
SHARE = 1 / 3
# For a system that does not tell.
ASSUMED_BYTES = 8 << 30
# Where launchers put the number of ranks on this node. Some may be outside our communicator.
LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_NTASKS_PER_NODE")


def share_of_node(comm: Communicator) -> float:
    """In MiB. It is the least over the ranks, so that all keep the same depth."""
    launched = max(int(count) if count.isdigit() else 1 for count in _told_sizes())
    ranks = comm.allgather((socket.gethostname(), node_bytes(), launched))
    counts = Counter(host for host, _, _ in ranks)
    return SHARE * min(size / max(counts[host], told) for host, size, told in ranks) / 2**20


def warning(settings: Settings, mib: float, depth: int) -> str:
    words = f"the history has reached {settings.flag('memory_limit')} ({mib:.4g} MiB a rank) "
    words += f"at depth {depth}, so the window now slides"
    return words + ": the depth is no longer unbounded" * (settings.depth_policy == "unbounded")


def _told_sizes() -> list[str]:
    return [os.environ.get(name, "") for name in LOCAL_SIZES]


@cache
def node_bytes(root: Path = Path("/")) -> int:
    """The node's memory, or less where a container or a batch system allows less."""
    sizes = [ASSUMED_BYTES]
    with suppress(AttributeError, ValueError, OSError):
        sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    groups = ["/"]
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        groups += [line.split(":", 2)[-1] for line in lines]
    for group in {parent for each in groups for parent in (Path(each), *Path(each).parents)}:
        for top, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
            with suppress(OSError, ValueError):
                folder = root / "sys/fs/cgroup" / top / group.relative_to("/")
                sizes.append(int((folder / name).read_text()))
    return min(sizes)
