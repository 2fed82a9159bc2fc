"""Anderson acceleration of the user's own map. `algorithm` has the paper's step."""

from collections.abc import Iterator

from ...core.point import Step
from ..method import Context, IterativeMethod, Start


class Anderson(IterativeMethod):
    doing = "Anderson acceleration"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.map = self.problem.map

    def steps(self, start: Start) -> Iterator[Step]:
        driver, point, is_new_map = self.driver, self._ask(start), start.x is not None
        while True:
            failure = driver.after_function(point, driver.begin_step(point))
            yield self._tell(failure or self.map.correction(point), is_new_map)
            point, is_new_map = self.accelerator.ask(), False
