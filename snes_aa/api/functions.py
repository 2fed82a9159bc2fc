"""The user's own functions, on long vectors. What one raises on any rank is raised on all."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import collective
from ..core import traps
from ..core.bounds import Box
from ..errors import Abort, SetupError, is_domain_error, original_error
from ..reasons import Reason
from ..records import Record
from .values.layout import Layout, TurnedComplex

Kinds = tuple[type[BaseException], ...]


def check_callable(name: str, function: Any, kind: str = "a function") -> None:
    if not (function is None or callable(function)):
        raise SetupError(f"{name} must be {kind}, not this {type(function).__name__}")


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    with traps.theirs():
        return function(*arguments)


class UserFunction:
    """Errors call its result ``name``. It has been called once, to find the ``layout``.

    The ``kinds`` of error say that x is outside its domain, and ``last_error`` has the words.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        name: str,
        layout: Layout,
        box: Box | None,
        kinds: Kinds,
    ) -> None:
        self._function, self._name, self._layout = function, name, layout
        self._box, self._kinds = box, kinds
        self.calls, self.last_error = 1, ""

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """As the function will see it."""
        return self._layout.rounded(np.clip(x, *self._box) if self._box else x)

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, int]:
        """The result, and why that failed, or 0."""
        return self._evaluate(x, self._kinds)[:2]

    def probe(self, x: np.ndarray) -> tuple[np.ndarray, int]:
        """Any error is a failure, unless it does not come again at the same x: the user then means
        to end the solve."""
        with traps.off():
            result, failure, error = self._evaluate(x, (Exception,))
            is_undeclared = error and not is_domain_error(error, self._kinds)
            if error and is_undeclared and not self._evaluate(x, (Exception,))[1]:
                raise Abort(error)
        return result, failure

    def _evaluate(self, x: np.ndarray, kinds: Kinds) -> tuple[np.ndarray, int, Exception | None]:
        layout, self.calls = self._layout, self.calls + 1
        value, error = layout.value(self.rounded(x)), None
        try:
            result = call(self._function, value)
        except Exception as raised:
            error = raised
        errors = collective.errors_of_all(layout.comm, error)
        if fatal := [each for each in errors if not is_domain_error(each, kinds)]:
            raise fatal[0]
        try:
            if not errors:
                return layout.flatten(result, self._name), 0, None
        except TurnedComplex as raised:
            if not kinds:
                raise
            self.last_error = str(raised)
        for each in errors:
            self.last_error = repr(original_error(each))
            # Its frames would hold this one, and so the solve's vectors, in a cycle.
            each.__traceback__ = None
        undeclared = (each for each in errors if not is_domain_error(each, self._kinds))
        return np.full_like(x, np.nan), Reason.DIVERGED_FUNCTION_DOMAIN, next(undeclared, None)


class UserObjective:
    """It is NaN outside its domain. At the guess, any error is raised."""

    def __init__(self, function: Callable[[Any], float], layout: Layout, kinds: Kinds) -> None:
        self._function, self._layout, self._kinds = function, layout, kinds
        self._is_at_guess = True

    def __call__(self, x: np.ndarray) -> float:
        layout = self._layout
        value = collective.on_all(layout.comm, partial(self._at, layout.value(x)))
        self._is_at_guess = False
        # All ranks must agree to the last bit, and hear of one rank's failure.
        return layout.space.total(value * (layout.comm.rank == 0))

    def _at(self, value: Any) -> float:
        try:
            return float(call(self._function, value))
        except Exception as error:
            if self._is_at_guess or not is_domain_error(error, self._kinds):
                raise
            return math.nan


def wants_to_stop(
    callback: Callable[[Any, Record], object], layout: Layout, x: np.ndarray, record: Record
) -> bool:
    """Call it, and say whether it has raised StopIteration on any rank."""

    def stops(value: Any) -> bool:
        try:
            call(callback, value, record)
        except StopIteration:
            return True
        return False

    return layout.space.any(collective.on_all(layout.comm, partial(stops, layout.value(x))))
