"""The states in older checkpoints, in today's form. Newer formats only add arrays at the end."""

import math
from typing import Any


def upgraded(state: dict[str, Any], version: int) -> dict[str, Any]:
    for step in (_from_format_1, _from_format_2)[version - 1 :]:
        state = step(state)
    return state


# Format 2 knew a ladder by its length, and a row by its place. The last name is the promoted row.
_LADDERS = {
    1: ("picard_alone", None),
    2: ("lagged", "following", "lagged_again"),
    7: ("newton", "picard", "backtracking", "backtracking", "patient_picard", "backtracking")
    + ("patient_picard", "newton_again"),
}


def _from_format_2(old: dict[str, Any]) -> dict[str, Any]:
    stopping, recovery = old["stopping"], old["accelerator"]["recovery"]
    for trend in filter(None, map(stopping.get, ("of_w", "of_function"))):
        trend["reference"], trend["count"] = trend.pop("milestone"), trend.pop("idle")
    if recovery:
        recovery["reference"] = recovery.pop("milestone")
        recovery["stagnation"] = recovery.pop("idle_steps")
    ladder: dict[str, Any] = {"row": "anderson", "promoted": None, "promotion": {}, "strategy": {}}
    if steering := old.get("steering"):
        course, rows = steering["course"], _LADDERS[steering["turns"]]
        ladder = {
            "row": rows[course["place"]],
            "promoted": rows[-1] if course["has_returned"] else None,
            "promotion": {"threshold": course["threshold"], "tries": course["returns"]},
            "strategy": {
                "stagnation": {"reference": course["least"], "count": course["idle"]},
                "poor": course["poor"],
                "last_step": (course["last_norm"], course["last_length"]),
            },
        }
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
