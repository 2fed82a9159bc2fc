"""The memory that a rank's history may take, if the user sets no limit."""

import math
import os
import re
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
LOCAL_SIZES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "SLURM_NTASKS_PER_NODE",
    "SLURM_TASKS_PER_NODE",
    "SLURM_STEP_TASKS_PER_NODE",
)
GROUP_LIMITS = ("", "memory.max"), ("", "memory.high"), ("memory", "memory.limit_in_bytes")


def share_of_node(comm: Communicator) -> float:
    """In MiB. It is the least over the ranks, so that all keep the same depth."""
    ranks = comm.allgather((socket.gethostname(), node_bytes(), _launched(), process_bytes()))
    counts = Counter(host for host, *_ in ranks)
    shares = (min(size / max(counts[host], told), own) for host, size, told, own in ranks)
    return SHARE * min(shares) / 2**20


def warning(settings: Settings, mib: float, depth: int) -> str:
    words = f"the history has reached {settings.flag('memory_limit')} ({mib:.4g} MiB a rank) "
    words += f"at depth {depth}, so the window now slides"
    return words + ": the depth is no longer unbounded" * (settings.depth_policy == "unbounded")


def _launched() -> int:
    """Slurm lists all the nodes, as in 2(x3),1. The fullest counts."""
    told = ",".join(os.environ.get(name, "") for name in LOCAL_SIZES)
    return max(map(int, re.findall(r"(?:^|,)(\d+)", told)), default=1)


def process_bytes() -> float:
    """What ulimit -v and ulimit -d leave to this process."""
    sizes = [math.inf]
    with suppress(ImportError):
        import resource

        mapped = data = 0
        with suppress(OSError):
            mapped, *_, data, _ = map(int, Path("/proc/self/statm").read_text().split())
        for kind, pages in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                sizes.append(max(limit - pages * resource.getpagesize(), 0))
    return min(sizes)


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
        for top, name in GROUP_LIMITS:
            with suppress(OSError, ValueError):
                folder = root / "sys/fs/cgroup" / top / group.relative_to("/")
                sizes.append(int((folder / name).read_text()))
    return min(sizes)
