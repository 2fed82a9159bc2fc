"""What may follow a solve, outside its counts: a diagnosis, or a check of stability."""

from dataclasses import replace

from ..checks import stability
from ..checks.stability import Mode, mode_at
from ..core.point import Point
from ..core.solve import Solve
from ..diagnosis import Diagnosis, diagnose
from ..driver.driver import Driver
from ..driver.stepping import Stop
from ..methods.operator_map import OperatorMap
from ..reasons import Reason
from .callers import Caller
from .compat import capi
from .host import SNESHost
from .problem import SNESProblem
from .subject import SNESLinear, SNESSubject
from .workspace import Workspace


def diagnosis(
    driver: Driver, host: SNESHost, problem: SNESProblem, work: Workspace, stop: Stop, method: str
) -> Diagnosis | None:
    """``method`` is the first that was tried."""
    evaluator, firedrake, choice = problem.evaluator, work.firedrake, work.settings.diagnose
    if choice == "auto":
        choice = "print" if host.caller is Caller.USER else "off"
    # A reason that the user has set needs no explaining.
    if choice == "off" or stop.reason not in set(Reason) or not driver.has_failed(stop.reason):
        return None
    held, case = evaluator.held, driver.case(SNESSubject(evaluator, work), stop.verdict, method)
    if firedrake:
        # Firedrake's users give options without the prefix that it makes up.
        case.settings = replace(case.settings, prefix="")
        case.components = firedrake.components(host.snes)
    if isinstance(problem.map, OperatorMap):
        case.linear = SNESLinear(evaluator, problem.operator())
    # Our own probes must not turn a failure into an exception.
    evaluator.domain.kinds += (Exception,)
    with evaluator.tally.aside(), capi.errors_unprinted():
        locks = capi.read_locks(evaluator.x)
        found = diagnose(case)
        capi.unlock(evaluator.x, keep=locks)
        if held and not driver.leaves_best(stop.reason):
            evaluator.return_to(held)
    if choice == "print":
        found.show(work.space.comm)
    return found


def mode(solve: Solve, host: SNESHost, problem: SNESProblem, work: Workspace, root: Point) -> Mode:
    if not (work.settings.check_stability == "always" or _is_cheap(host, problem, work)):
        return Mode()
    norm = host.snes.getFunctionNorm()
    with problem.evaluator.tally.aside():
        found = mode_at(solve, problem, root)
        problem.hold(root)
    host.set_norm(norm)
    return found


def _is_cheap(host: SNESHost, problem: SNESProblem, work: Workspace) -> bool:
    """After the first solve, a few solves with the kept factors may also call for a check."""
    settings, tally, operator = work.settings, problem.evaluator.tally, problem.operator_in_use()
    is_ours = settings.check_stability == "auto" and settings.operator == "auto"
    if not (is_ours and operator and host.caller in (Caller.USER, Caller.STEPPER)):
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
