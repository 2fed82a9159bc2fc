"""Anderson acceleration of the user's own map. `algorithm` has the paper's step."""

from collections.abc import Iterator

import numpy as np

from ...core.events import Kind
from ...core.point import Step
from ..method import Context, IterativeMethod, Start
from ..predictor import is_belied


class Anderson(IterativeMethod):
    doing = "Anderson acceleration"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.map = self.problem.map

    def steps(self, start: Start) -> Iterator[Step]:
        accelerator, driver, guess = self.accelerator, self.driver, self.solve.guess
        point, is_new_map, aim = self._ask(start), start.x is not None, None
        while True:
            is_at_guess = self.iterates.is_empty
            failure = driver.after_function(point, driver.begin_step(point))
            yield self._tell(failure or self.map.correction(point), is_new_map)
            point, is_new_map = accelerator.ask(), False
            if is_at_guess and (aim := self._predicted()) is not None:
                aim = accelerator.redirect(aim).copy()
            elif aim is not None and is_belied(self.solve.product, guess, aim, point.x):
                self.note(Kind.PREDICTION_BELIED)
                aim, is_new_map = None, self.iterates.current is not self.iterates.plain
                point = accelerator.ask(guess) if is_new_map else point

    def _predicted(self) -> np.ndarray | None:
        predictor, guess = self.context.predictor, self.iterates.current
        if not predictor or (step := predictor.step(self.solve.guess, guess.w.copy())) is None:
            return None
        return guess.x + step
