"""The pre- and post-checks that a user has given the SNES's line search."""

import ctypes

from ..core import traps
from ..core.point import Point
from .compat import capi
from .evaluation import Evaluator

Pointer = ctypes.c_void_p


class StepChecks:
    """As in newtonls, they see X, the update Y that is subtracted from it, and W = X − Y."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._search = Pointer(evaluator.tally.members.line_search.value)
        self._has_pre, self._has_post = (self._is_set(kind) for kind in ("Pre", "Post"))
        # The state of F at the end of the whole step, if a post-check must hear of a line search.
        self._proposed = 0

    def evaluate(self, origin: Point, point: Point, is_given: bool) -> int:
        """Find F at the end of a step, once they have seen it. The guess ends no step."""
        if (self._has_pre or self._has_post) and origin is not point:
            self._apply(origin, point, pre=True)
        failure = self._evaluator.function(point, is_given)
        self._proposed = self._evaluator.function_vector.stateGet() if self._has_post else 0
        return failure

    def after_search(self, origin: Point, point: Point, failure: int) -> int:
        """The post-check has the last word on a point that has been moved since."""
        evaluator = self._evaluator
        has_moved = self._proposed and self._proposed != evaluator.function_vector.stateGet()
        if has_moved and self._apply(origin, point, pre=False):
            return evaluator.function(point)
        return failure

    def _apply(self, origin: Point, point: Point, pre: bool) -> bool:
        """Let them move the end of the step, and say whether they have."""
        space, changes = self._evaluator.space, (ctypes.c_int(), ctypes.c_int(), ctypes.c_int())
        vecs = x, y, w = [space.scratch(use) for use in ("point", "solution", "rhs")]
        handles = [Pointer(vec.handle) for vec in vecs]
        before, of_y, of_w = map(ctypes.byref, changes)
        space.write(x, origin.x)
        space.write(y, origin.x - point.x)
        if pre and self._has_pre:
            with traps.theirs():
                capi.call_back("SNESLineSearchPreCheck", self._search, *handles[:2], before)
        if self._has_post:
            w.waxpy(-1, y, x)
            with traps.theirs():
                capi.call_back("SNESLineSearchPostCheck", self._search, *handles, of_y, of_w)
        if not any(change.value for change in changes):
            return False
        point.x[:] = space.view(w) if changes[2].value else origin.x - space.view(y)
        if self._evaluator.box:
            self._evaluator.box.clip(point.x)
        return True

    def _is_set(self, kind: str) -> bool:
        if not self._search.value:
            return False
        callback, getter = Pointer(), getattr(capi.library, f"SNESLineSearchGet{kind}Check")
        capi.check(getter(self._search, ctypes.byref(callback), None))
        return bool(callback.value)
