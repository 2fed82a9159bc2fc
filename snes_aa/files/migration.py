"""The states in older checkpoints, in today's form."""

import math
from typing import Any

import numpy as np


def upgraded(state: dict[str, Any], version: int) -> dict[str, Any]:
    for step in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        state = step(state)
    return state


def as_stored(arrays: list[np.ndarray], state: dict[str, Any]) -> list[np.ndarray]:
    """Today's arrays, with room for those that an older format held and that are no longer used."""
    count, after = state.get("unused arrays", (0, 0))
    place = len(arrays) - after
    return [*arrays[:place], *(np.empty_like(arrays[0]) for _ in range(count)), *arrays[place:]]


# Format 3 had the diagonal homotopy twice, and these rules of recovery.
_ROWS = {"small_homotopy": "diagonal_homotopy"}
_RECOVERY = ("radius", "height", "path_start", "path_is_smooth")


def _from_format_3(old: dict[str, Any]) -> dict[str, Any]:
    if "path" in old:
        if row := (values := old["path"]["values"]).get("row"):
            values["row"] = _ROWS.get(row, row)
            values["is_diagonal"] = values["row"] == "diagonal_homotopy"
        return old
    accelerator, recovery = old["accelerator"], old["accelerator"]["recovery"]
    if recovery.get("mode") == "fallback" and not math.isnan(recovery["path_start"]):
        recovery["reference"] = recovery["path_start"]
    accelerator["recovery"] = {name: recovery[name] for name in recovery.keys() - _RECOVERY}
    # An array for each bound came before the two that weigh the entries.
    accelerator["keeps_signs"] = accelerator["limiter"] > 0
    weighs_entries = isinstance(accelerator["scaling"], float)
    old["unused arrays"] = accelerator["limiter"], 2 * weighs_entries
    old["stopping"].pop("of_function", None)
    has_begun = not math.isnan(old["stopping"]["first"]["norm"])
    old["stopping"]["count"] = len(old["records"]) * has_begun
    if ladder := old.get("ladder"):
        old["newton"] = ladder["newton_tol_factor"]
        row = _ROWS.get(ladder["row"], ladder["row"])
        old["ladder"] = {"row": row, "has_handed_over": bool(ladder["promoted"])}
    return old


# Format 2 knew a ladder by its length, and a row by its place.
_LADDERS = {
    1: ("picard_alone",),
    2: ("lagged", "following"),
    7: (
        "newton",
        "picard",
        *["backtracking"] * 2,
        "patient_picard",
        "backtracking",
        "patient_picard",
    ),
}


def _from_format_2(old: dict[str, Any]) -> dict[str, Any]:
    stopping, recovery = old["stopping"], old["accelerator"]["recovery"]
    if trend := stopping.get("of_w"):
        trend["reference"], trend["count"] = trend.pop("milestone"), trend.pop("idle")
    if recovery:
        recovery["reference"] = recovery.pop("milestone")
        recovery["stagnation"] = recovery.pop("idle_steps")
    ladder: dict[str, Any] = {"row": "anderson", "promoted": None}
    if steering := old.get("steering"):
        course, rows = steering["course"], _LADDERS[steering["turns"]]
        ladder = {"row": rows[course["place"]], "promoted": course["has_returned"]}
    *_, phase, event = old["records"][-1]
    if phase == "start" or (phase == "homotopy" and event.startswith("t = ")):
        ladder["row"] = "homotopy_first"
    return old | {"ladder": ladder | {"newton_tol_factor": old.get("newton", 1)}}


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 kept the monitored norm in place of ‖F‖, so that is known only if it was ‖F‖."""
    stopping, problem = old["stopping"], old["problem"]
    watches_function = problem["norm"] == "function"
    first_monitored = old["records"][0][1]

    def function_norm(monitored: float) -> float:
        return monitored if watches_function else math.nan

    first_function = function_norm(first_monitored)
    if problem["map"] == "function" and not watches_function:
        first_function = first_monitored
    first = {
        "norm": stopping["initial_norm"],
        "function_norm": first_function,
        "size": stopping["initial_size"],
    }
    last = {"norm": stopping["last_norm"], "function_norm": math.inf}
    return {
        "problem": problem,
        "records": old["records"],
        "stopping": {"first": first, "last": first | last},
        "newton": old["newton_factor"] or 1,
        "accelerator": {
            "iterates": [(same, norm, function_norm(shown)) for same, norm, shown in old["points"]],
            "history": {
                "columns": old["columns"],
                "basis": {"occupied": old["occupied"]},
                "target_norm": old["target_norm"],
                "solve": old["solve"],
                "has_products": False,
            },
            "progress": old["progress"],
            # Its rules were others, so recovery begins afresh from the same iterates.
            "recovery": {},
            "limiter": 0,
            "objective": [],
            "escapes": 0,
            "scaling": old["field_sizes"],
            "initial_size": stopping["initial_size"],
            "largest_norm": stopping["largest_norm"],
        },
    }
