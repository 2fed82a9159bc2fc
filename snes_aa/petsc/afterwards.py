"""What may follow a solve, outside its counts: a diagnosis, or a check of stability."""

from dataclasses import replace

from ..checks import stability
from ..checks.stability import Mode
from ..core.fields import one_field
from ..core.point import Point
from ..diagnosis import Case, Diagnosis, diagnose
from ..ladder.stable import mode_at
from ..methods.operator_map import OperatorMap
from ..reasons import Reason
from .callers import Caller
from .compat import capi
from .driver import SNESDriver
from .problem import SNESProblem
from .subject import SNESLinear, SNESSubject
from .workspace import Workspace


def diagnosis(
    driver: SNESDriver, problem: SNESProblem, work: Workspace, reason: int, first_method: str
) -> Diagnosis | None:
    evaluator, firedrake, choice = driver.evaluator, work.firedrake, work.settings.diagnose
    if choice == "auto":
        choice = "print" if driver.caller is Caller.USER else "off"
    # A reason that the user has set needs no explaining.
    if choice == "off" or reason not in set(Reason) or not driver.has_failed(reason):
        return None
    driver.reporter.show_step()
    held, has_operator = evaluator.held, isinstance(problem.map, OperatorMap)
    case = Case(
        SNESSubject(evaluator, work),
        work.space,
        work.fields or one_field(work.space),
        # Firedrake's users give options without the prefix that it makes up.
        replace(work.settings, prefix="") if firedrake else work.settings,
        driver.guess,
        driver.best.x,
        reason,
        driver.message,
        first_method,
        driver.reporter.traces,
        work.accelerator.journal.events,
        work.accelerator.box,
        work.fixed,
        firedrake.components(driver.snes) if firedrake else (),
        SNESLinear(evaluator, problem.operator()) if has_operator else None,
    )
    # Our own probes must not turn a failure into an exception.
    evaluator.domain.kinds += (Exception,)
    with evaluator.tally.aside(), capi.errors_unprinted():
        locks = capi.read_locks(evaluator.x)
        found = diagnose(case)
        capi.unlock(evaluator.x, keep=locks)
        if held and not driver.leaves_best(reason):
            evaluator.return_to(held)
    if choice == "print":
        found.show(work.space.comm)
    return found


def mode(driver: SNESDriver, problem: SNESProblem, work: Workspace, root: Point) -> Mode:
    if not (work.settings.check_stability == "always" or _is_cheap(driver, problem, work)):
        return Mode()
    norm = driver.snes.getFunctionNorm()
    driver.reporter.show_step()
    with driver.evaluator.tally.aside():
        found = mode_at(problem, work.accelerator.box, root)
        driver.evaluator.return_to(root)
    driver.snes.setFunctionNorm(norm)
    return found


def _is_cheap(driver: SNESDriver, problem: SNESProblem, work: Workspace) -> bool:
    """After the first solve, a few solves with the kept factors may also call for a check."""
    settings, tally, operator = work.settings, driver.evaluator.tally, problem.operator_in_use()
    is_ours = settings.check_stability == "auto" and settings.operator == "auto"
    if not (is_ours and operator and driver.caller in (Caller.USER, Caller.STEPPER)):
        return False
    work.checks.earn(tally.evaluations + tally.operators * operator.cost)
    is_first = work.checks.solves == 1 and operator.is_built and operator.is_direct
    if is_first and operator is problem.operator("jacobian"):
        work.checks.credit -= stability.SCREENING
        with tally.aside():
            screened = stability.leading_mode(operator, problem.mass, stability.SCREENING)
        if screened.verdict == "unstable":
            return True
    return work.checks.spends(operator.cost + stability.STEPS)
