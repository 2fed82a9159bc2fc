"""Whole algorithms that are made of two methods."""

import math
from collections.abc import Callable

from ..core.events import Rebuild
from ..core.protocols import Operator
from ..methods.method import Context, Failure, IterativeMethod, Method, Start

Make = Callable[[Context], Method]

# The fast method is tried when ‖w‖ has fallen by this factor, then by its square, and so on.
# Fitted on the steady problems.
FALL = 0.2


class Then(Method):
    """The ``first`` method finds a start, from which the ``second`` converges."""

    def __init__(self, first: Make, second: Make, context: Context) -> None:
        super().__init__(context)
        self._first, self._second = first(context), second
        self.doing = self._first.doing

    @property
    def operator(self) -> Operator | None:
        """The first shifts it, or moves the start, so where it has failed before says nothing."""
        return None

    def can_take_over(self) -> bool:
        return self._first.can_take_over()

    def restart(self) -> Start:
        """A march or a path is not among the iterates, and has checkpoints of its own."""
        return Start(None if self.has_handed_over else self.solve.origin, Rebuild.RESTARTED)

    def run(self, start: Start) -> Failure | Start:
        if self.has_handed_over:
            return self._second(self.context).run(start)
        if isinstance(found := self._first.run(start), Failure):
            return found
        self.has_handed_over, second = True, self._second(self.context)
        if found.shift is None:
            return second.run(found._replace(doing=second.doing))
        (operator := self.problem.operator("jacobian")).keep_shift(found.shift)
        try:
            return second.run(found._replace(doing=second.doing))
        finally:
            operator.keep_shift(None)


class Promote(Method):
    """As the ``slow`` method closes in, the ``fast`` one is offered the solve. If that takes it and
    then fails, the slow one goes on from there."""

    def __init__(
        self, slow: Callable[[Context], IterativeMethod], fast: Make, context: Context
    ) -> None:
        super().__init__(context)
        self._make_slow, self._make_fast, self._slow = slow, fast, slow(context)
        self.map, self.doing = self._slow.map, self._slow.doing
        self._threshold, self._offers = math.nan, 0

    def restart(self) -> Start:
        """The fast method's history is of another map."""
        x = self.iterates.current.x if self.has_handed_over else None
        self.has_handed_over = False
        return Start(x, Rebuild.RESTARTED)

    def run(self, start: Start) -> Failure | Start:
        while True:
            for step in self._slow.steps(start):
                if failure := self.driver.take(step, self._slow.map):
                    return failure
                if failure := self._offer():
                    break
            assert failure
            self._slow = self._make_slow(self.context)
            start = Start(self.defined(failure.point).x, Rebuild.ROW_BEGUN, doing=self.doing)

    def _offer(self) -> Failure | None:
        """Why the fast method has failed, if it has taken over."""
        norm = self.iterates.current.norm
        if math.isnan(self._threshold):
            self._threshold = FALL * norm
        if not norm < self._threshold:
            return None
        self._offers += 1
        self._threshold = FALL**self._offers * norm
        self.has_handed_over, fast = True, self._make_fast(self.context)
        ending = fast.run(Start(doing=fast.doing))
        self.has_handed_over = False
        return ending if isinstance(ending, Failure) else None
