"""Predicting the step from a solve's guess to its solution, from those of the solves before it.

The new F at the guess, and the last solve's step, are fitted together by their like in earlier
solves. The same coefficients then combine those solves' steps. With F alone this is Fischer's
projection, which follows a load that changes; with the steps alone it is extrapolation.
"""

import numpy as np

from ...core.point import Point
from ...core.solve import Solve
from ...core.space import Space

# Both were fitted on the sequences: the solves that are kept, and a ridge on their unit vectors.
SOLVES, RIDGE = 8, 1e-13
# So that it does not choose the root, a step may differ from w by this share of w, in each field,
# and in a single entry by the second share of that entry too.
AGREEMENT, LEEWAY = 0.5, 0.1


class Predictor:
    """Call `predict` at a solve's guess, and `learn` if it succeeds. It outlives the solves."""

    def __init__(self, space: Space) -> None:
        self._space = space
        # Newest first. Each solve's F has the place of its step.
        self._functions: list[np.ndarray] = []
        self._steps: list[np.ndarray] = []
        self._of_functions = self._of_steps = np.zeros((0, 0))
        self._begun: tuple[np.ndarray, np.ndarray] | None = None

    def predict(self, solve: Solve, guess: Point, function: np.ndarray) -> np.ndarray | None:
        """The solution, if w at the guess heads there too. It takes over ``function``, F there."""
        if (step := self._step(function)) is None:
            return None
        miss, length = solve.fields.norms(self._space, step - guess.w, guess.w)
        if not (miss <= AGREEMENT * length).all():
            return None
        if self._space.dtype.kind == "f":
            slack = AGREEMENT * abs(guess.w) + LEEWAY * abs(guess.x)
            step = np.clip(step, guess.w - slack, guess.w + slack)
        return solve.within_bounds(guess.x + step)

    def _step(self, function: np.ndarray) -> np.ndarray | None:
        gram = self._bordered(self._of_functions, function, self._functions)
        self._begun = function, gram
        if not (self._steps and 0 < gram[0, 0] < np.inf):
            return None
        gram = gram / gram[0, 0]
        if (count := len(self._steps)) > 1:
            gram = gram[:count, :count] + self._of_steps / self._of_steps[0, 0]
        sizes = np.sqrt(gram.diagonal()[1:])
        unit = gram[1:, 1:] / np.outer(sizes, sizes)
        if not np.isfinite(unit).all():
            return None
        ridge = max(RIDGE, 100 * self._space.epsilon) * np.eye(len(sizes))
        weights = np.linalg.solve(unit + ridge, gram[1:, 0] / sizes) / sizes
        step = np.zeros_like(function)
        for weight, earlier in zip(weights.tolist(), self._steps, strict=False):
            step += weight * earlier
        return step

    def learn(self, step: np.ndarray | None) -> None:
        """End a solve with the step that it made in all, or with None if it failed."""
        begun, self._begun = self._begun, None
        if step is None or begun is None:
            return
        (function, of_functions), kept = begun, slice(SOLVES + 1)
        of_steps = self._bordered(self._of_steps, step, self._steps)
        if of_steps[0, 0] > 0 < of_functions[0, 0]:
            self._functions, self._steps = (
                [function, *self._functions][kept],
                [step, *self._steps][kept],
            )
            self._of_functions, self._of_steps = of_functions[kept, kept], of_steps[kept, kept]

    def _bordered(self, gram: np.ndarray, new: np.ndarray, old: list[np.ndarray]) -> np.ndarray:
        products = [self._space.dot(new, vector).real for vector in (new, *old)]
        larger = np.empty((len(products),) * 2)
        larger[0] = larger[:, 0] = self._space.sum(np.array(products, float))
        larger[1:, 1:] = gram
        return larger
