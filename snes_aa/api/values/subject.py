"""A user's map as the subject of a diagnosis. Its F is x − g(x), and it has no operator."""

from collections.abc import Callable

import numpy as np

from .layout import Layout


class MapSubject:
    def __init__(self, residual_at: Callable[[np.ndarray], np.ndarray], layout: Layout) -> None:
        self._residual_at, self._layout = residual_at, layout

    def function(self, x: np.ndarray) -> np.ndarray:
        return -self._residual_at(x)

    def place(self, field: int, entry: int | None) -> str:
        layout = self._layout
        index = (entry or 0) // layout.reals_per_entry
        first = max(part.start for part in layout.ranges if part.start <= index)
        return f"at entry {index - first}" + f" of rank {layout.comm.rank}" * (layout.comm.size > 1)

    def undefined_term(self, x: np.ndarray, in_operator: bool) -> str:
        return ""
