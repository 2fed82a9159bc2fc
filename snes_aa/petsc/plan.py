"""The ladder of one SNES solve, and changing it once the user's Jacobian has been surveyed."""

from ..core.events import Rebuild
from ..core.point import Point
from ..driver.budget import Budget
from ..driver.stepping import Reconsider, SteppingDriver
from ..ladder import rows
from ..ladder.ladder import Ladder
from ..methods.method import Context, Start
from ..options import parsing
from . import choosing
from .callers import Caller
from .choices import Choices
from .host import SNESHost
from .problem import SNESProblem
from .reference.newtonls import has_left_npc
from .reference.row import UsersNewton, why_first
from .survey import Survey
from .workspace import Workspace


class Plan:
    """``why_newtons_steps`` has the words for why the user's own iteration comes first, if so."""

    def __init__(
        self, driver: SteppingDriver, host: SNESHost, problem: SNESProblem, work: Workspace
    ) -> None:
        self._driver, self._host, self._problem, self._work = driver, host, problem, work
        settings, snes, map_name = work.settings, host.snes, host.map_name
        self._findings, self.why_newtons_steps = Choices.of(snes).findings, ""
        # A continuation has its own remedy for a failure.
        is_corrector = host.caller is Caller.CONTINUATION
        self._has_reference = not is_corrector and choosing.has_reference(snes, map_name)
        reference = UsersNewton(driver, host, problem).run if self._has_reference else None
        # The calls of an NPC are no sequence of problems.
        predictor = None if host.is_inner and settings.lag == "off" else work.predictor
        self.context = Context(
            driver.solve, problem, driver, work.accelerator, predictor, reference
        )
        self._first = (rows.HIERARCHY,) * work.has_coarser_mesh
        self.ladder = Ladder(self.context, driver, self._first + self._rows())

        # Anderson's iteration on Picard's operator is the user's own, and so is its limit.
        is_for_newton = settings.operator == "auto" or map_name == "npc" or host.has_own_lag
        self.ladder.resorts_at_limits = is_for_newton and not settings.checkpoint
        host.tally.may_set_back = self._has_reference and rows.REFERENCE in self.ladder.rows[1:]
        is_ours = settings.operator == "auto" or not settings.chosen_by
        if is_ours and map_name == "ksp" and self._findings.are_open:
            suspects = bool(work.firedrake and work.firedrake.has_jacobian_callback(snes))
            self._survey = Survey(driver.solve, problem, self._findings, suspects)
            host.survey = self._look

    def _rows(self) -> tuple[str, ...]:
        settings = self._work.settings
        if settings.operator == "auto" and self._has_reference and not settings.ladder:
            is_on_tape = bool(self._work.firedrake and self._work.firedrake.is_on_tape())
            self.why_newtons_steps = why_first(self._host, self._problem, is_on_tape)
            if has_left_npc(self._host.snes):
                return (rows.REFERENCE,)
        return rows.chosen(settings, self._work.last_winner, bool(self.why_newtons_steps))

    def _look(self, point: Point) -> None:
        driver = self._driver
        self._survey.look(point)
        if self._findings.is_derivative and self._work.settings.operator != "auto":
            self._adopt()
        elif not self._findings.changes_function:
            return
        self._host.survey = None
        if self._first + (chosen := self._rows()) == self.ladder.rows:
            return
        # A full step that has raised ‖F‖ is not one that a line search would have taken.
        has_gained = driver.iteration == 1 and point.function_norm < driver.first_norm
        if has_gained or not driver.iteration:
            raise Reconsider(chosen, Start(is_under_way=True))
        self._problem.operator("given").is_new = False
        if chosen[0] == rows.REFERENCE:
            driver.count_from(driver.iteration)
        raise Reconsider(chosen, Start(driver.solve.guess, Rebuild.ROW_BEGUN))

    def _adopt(self) -> None:
        """Go over to operator auto, in mid-solve."""
        driver, settings = self._driver, parsing.for_a_jacobian(self._work.settings)
        self._work.adopt(settings)
        driver.solve.settings = self._host.settings = settings
        driver.budget = Budget(driver.solve, self._host)
        self._host.leave_forcing_to_petsc(False)
