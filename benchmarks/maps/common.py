from collections.abc import Callable

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]
# The map g, and the initial guess.
FixedPoint = tuple[Map, np.ndarray]
