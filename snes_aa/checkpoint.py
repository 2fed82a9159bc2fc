"""The state of a solve, to and from a checkpoint file."""

import os
from dataclasses import asdict, astuple
from typing import TYPE_CHECKING, Any

import numpy as np

from . import archive, collective
from .errors import CheckpointError
from .events import CHECKPOINT
from .history import Column
from .records import Progress, Record
from .recovery import Recovery

if TYPE_CHECKING:
    from .iteration import Iteration

POINTS = ("current", "best", "plain")
STOPPING = ("initial_norm", "initial_size", "last_norm", "largest_norm")


def check_destination(solve: "Iteration") -> None:
    """Refuse now, not hours on, a path that cannot be written or that holds some other file."""
    path = _destination(solve)
    collective.on_root(solve.space.comm, lambda: archive.check_destination(path))


def save(solve: "Iteration") -> None:
    """Write the checkpoint. If that fails the last one stands, and the solve goes on."""
    accelerator, history = solve.accelerator, solve.accelerator.history
    fields = solve.work.fields
    accelerator.absorb()
    roles = POINTS if solve.settings.recovery else POINTS[:2]
    points = [getattr(accelerator, role) for role in roles]
    state = {
        "problem": _problem(solve),
        "records": [astuple(record) for record in solve.records],
        "progress": asdict(accelerator.progress),
        "recovery": asdict(accelerator.recovery),
        "points": [
            (next(n for n, other in enumerate(points) if other is point), point.norm, point.shown)
            for point in points
        ],
        "columns": [astuple(column) for column in history.columns],
        "occupied": history.basis.occupied,
        "target_norm": history.target_norm,
        "solve": history.solve,
        "newton_factor": solve.newton_tol / (solve.settings.newton_tol or 1),
        "stopping": {name: getattr(solve.stopping, name) for name in STOPPING},
        "field_sizes": fields and (fields.first_sizes.tolist(), fields.sizes.tolist()),
    }
    try:
        with CHECKPOINT:
            archive.write(solve.space.comm, _destination(solve), state, _arrays(solve, state))
    except CheckpointError as error:
        collective.warn(solve.space.comm, str(error))


def load(solve: "Iteration", path: str) -> None:
    """Put the solve in the state that `save` found it in."""
    accelerator, history = solve.accelerator, solve.accelerator.history
    header = archive.read_header(solve.space.comm, path)
    state = header["state"]
    for name, value in _problem(solve).items():
        if state["problem"][name] != value:
            raise CheckpointError(
                f"{path} is for another solve: its {name} is {state['problem'][name]}, "
                f"and here it is {value}"
            )
    columns = [Column(*values) for values in state["columns"]]
    slots = max((column.slot + 1 for column in columns), default=0)
    if slots > history.limit:
        raise CheckpointError(
            f"{path} holds a history of depth {slots}, but the options allow {history.limit}"
        )

    basis = history.basis
    history.clear()
    history.reserve(slots, len(state["occupied"]))
    history.columns, basis.occupied, basis.size = columns, state["occupied"], len(state["occupied"])
    points: list[Any] = []
    for role, (same_as, norm, shown) in zip(POINTS, state["points"], strict=False):
        point = points[same_as] if same_as < len(points) else accelerator.spare_point()
        point.norm, point.shown = norm, shown
        points.append(point)
        setattr(accelerator, role, point)
    archive.read_arrays(solve.space.comm, path, header, _arrays(solve, state))

    basis.factorise()
    history.target_norm, history.solve = state["target_norm"], state["solve"]
    accelerator.progress = Progress(**state["progress"])
    accelerator.recovery = Recovery(**state["recovery"])
    if solve.work.fields:
        solve.work.fields.first_sizes, sizes = np.array(state["field_sizes"])
        solve.work.fields.set_sizes(sizes)
    solve.newton_tol *= state["newton_factor"] or 1
    vars(solve.stopping).update(state["stopping"])
    solve.records.extend(Record(*values) for values in state["records"])


def _destination(solve: "Iteration") -> str:
    return os.path.realpath(solve.settings.checkpoint or "")


def _problem(solve: "Iteration") -> dict[str, Any]:
    """All that gives the stored numbers their meaning."""
    settings, space, history = solve.settings, solve.space, solve.accelerator.history
    product = solve.work.product
    total = 0.0 if product.diagonal is None else product.diagonal.sum()
    return {
        "size": space.template.getSize(),
        "number of ranks": space.comm.size,
        "layout": space.template.getOwnershipRanges().tolist(),
        "scalar type": f"{space.parts} x {space.dtype.str}",
        "map": solve.map_name,
        "norm": settings.norm,
        "inner product's trace": f"{space.sum(np.array([total]))[0]:.8g}",
        "choice of fields": list(settings.fields),
        "field_weights": settings.field_weights,
        "recovery": settings.recovery,
        "beta": "variable" if history.differences else history.beta,
    }


def _arrays(solve: "Iteration", state: dict[str, Any]) -> list[np.ndarray]:
    """Views of this rank's arrays, in the order of the file."""
    history = solve.accelerator.history
    basis, size = history.basis, history.basis.size
    arrays = []
    for place, (same_as, _, _) in enumerate(state["points"]):
        if same_as == place:
            point = getattr(solve.accelerator, POINTS[place])
            arrays += [point.x, point.w]
    for column in history.columns:
        arrays.append(history.coefficients[column.slot, :size])
    # Vacant slots and rows too, since they are multiplied by zero and so must be finite.
    slots = max((column.slot + 1 for column in history.columns), default=0)
    arrays += [*history.updates.data[:slots], *basis.vectors.data[:size]]
    if history.differences:
        arrays += [*history.differences.data[:slots]]
    return [*arrays, basis.overlaps[:size], *basis.gram[:size, :size]]
