"""When a solve has converged, or can get no closer.

`table` says what error a residual allows. `estimate` gives the error from the iterates, and
`probes` the backward error from F itself. `criterion` joins them, for the whole and `by_field`.
"""

from .criterion import GO_ON, StoppingCriterion, Verdict
from .table import Tolerances

__all__ = ["GO_ON", "StoppingCriterion", "Tolerances", "Verdict"]
