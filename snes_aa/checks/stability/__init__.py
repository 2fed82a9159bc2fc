"""Linear stability: of a root under M x′ = −F(x), and of a fixed point under x′ = g(x) − x."""

from .findings import Findings, Stability
from .of_map import stability_of_map
from .of_root import stability_of_root

__all__ = ["Findings", "Stability", "stability_of_map", "stability_of_root"]
