"""Anderson acceleration of the user's own map, after Pollock and Rebholz.

    for k = 0, 1, …
        w = g(x) − x
        γ minimises ‖w − Fγ‖ over the last m changes F of w
        x ← x + βw − (E + βF)γ

`Accelerator.ask` is the last two lines.
"""

from collections.abc import Iterator

from ...core.point import Step
from ..method import Patience, Solve, Start, Strategy


class Anderson(Strategy):
    def __init__(self, solve: Solve, patience: Patience) -> None:
        super().__init__(solve, patience)
        self.map = self.problem.map

    def steps(self, start: Start) -> Iterator[Step]:
        driver, point, is_new_map = self.driver, self._ask(start), start.x is not None
        while True:
            failure = driver.after_function(point, driver.begin_step(point))
            yield self._tell(failure or self.map.correction(point), is_new_map)
            point, is_new_map = self.accelerator.ask(), False
