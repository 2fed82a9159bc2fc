"""The states in older checkpoints, in today's form. Newer formats only add arrays at the end."""

import math
from typing import Any


def upgraded(state: dict[str, Any], version: int) -> dict[str, Any]:
    return _from_format_1(state) if version == 1 else state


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
