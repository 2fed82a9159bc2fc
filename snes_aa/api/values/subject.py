"""A user's function as the subject of a diagnosis. For a map, F is x − g(x)."""

from collections.abc import Callable

import numpy as np

from .layout import Layout


class FunctionSubject:
    def __init__(self, function: Callable[[np.ndarray], np.ndarray], layout: Layout) -> None:
        self._function, self._layout = function, layout

    def function(self, x: np.ndarray) -> np.ndarray:
        return self._function(x)

    def place(self, field: int, entry: int | None) -> str:
        layout = self._layout
        index = (entry or 0) // layout.reals_per_entry
        first = max(part.start for part in layout.ranges if part.start <= index)
        return f"at entry {index - first}" + f" of rank {layout.comm.rank}" * (layout.comm.size > 1)

    def undefined_term(self, x: np.ndarray, in_operator: bool) -> str:
        return ""
