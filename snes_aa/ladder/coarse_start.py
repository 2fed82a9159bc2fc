"""A start from the solution on a coarser mesh. The tolerances still refer to the guess."""

from ..core.events import Kind, Rebuild
from ..core.point import Point
from ..methods.method import Context, Failure, Method, Start
from ..reasons import Reason
from ..records import Record


class CoarseStart(Method):
    doing = "the coarser meshes"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.map = self.problem.map

    def run(self, start: Start) -> Failure | Start:
        solve, problem = self.solve, self.problem
        point, x = Point(solve.guess.copy(), solve.space.empty()), None
        is_defined = not problem.function(point)
        if is_defined and point.function_norm <= self.driver.tolerance(0.0):
            return Start()
        with problem.guard():
            x = problem.coarse_solution(solve.guess, solve.box)
        if x is None:
            self.note(Kind.NO_COARSE_START)
            return Failure(Reason.DIVERGED_INNER, point)
        point.w[:] = solve.free(x - solve.guess)
        self.note(Kind.COARSE_START)
        if is_defined:
            point.norm, size = solve.product.norms(point.w, point.x)
            problem.function(point)
            self.driver.after_side_step(Record(phase="start"), point, size, tests=True)
        return Start(solve.within_bounds(solve.guess + point.w), Rebuild.MOVED_FAR)
