"""What may follow a solve, outside its counts: a diagnosis, or a check of stability."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ..checks.differences import is_symmetric
from ..checks.stability import Findings, stability_of_root
from ..core.point import Point
from ..core.solve import Solve
from ..diagnosis import Diagnosis, diagnose
from ..driver.driver import Driver
from ..driver.stepping import Stop
from ..methods.operator_map import OperatorMap
from ..reasons import Reason
from .callers import Caller
from .choices import Choices
from .host import SNESHost
from .maps import knows_stencil
from .problem import SNESProblem
from .reference.newtonls import has_left_npc
from .subject import SNESLinear, SNESSubject
from .workspace import Workspace

# An error that atol lets through gets a warning if it is this share of x. By judgement.
GROSS = 1e-3


def diagnosis(
    driver: Driver, host: SNESHost, problem: SNESProblem, work: Workspace, stop: Stop, method: str
) -> Diagnosis | None:
    """``method`` is the first that was tried."""
    evaluator, firedrake, choice = problem.evaluator, work.firedrake, work.settings.diagnose
    if choice == "auto":
        choice = "print" if host.caller in (Caller.USER, Caller.STRICT_STEPPER) else "off"
    # A reason that the user has set needs no explaining.
    if choice == "off" or stop.reason not in set(Reason) or not driver.has_failed(stop.reason):
        return None
    held, case = evaluator.held, driver.case(SNESSubject(evaluator, work), stop.verdict, method)
    if firedrake:
        # Firedrake's users give options without the prefix that it makes up.
        case.settings = replace(case.settings, prefix="")
        case.components = firedrake.components(host.snes)
    has_callback = host.has_hook or Choices.of(host.snes).findings.changes_function is not False
    case.is_meant_to_stay &= not (host.has_hook if problem.is_map else has_callback)
    if isinstance(problem.map, OperatorMap):
        case.linear = SNESLinear(evaluator, problem.operator())
    found = None
    with _aside(problem, host, held if not driver.leaves_best(stop.reason) else None):
        found = diagnose(case)
    if found and choice == "print":
        found.show(work.space.comm)
    return found


def stability(
    solve: Solve, host: SNESHost, problem: SNESProblem, work: Workspace, root: Point
) -> Findings:
    is_asked, found = work.settings.check_stability == "always", Findings()
    if is_asked or _may_check(host, problem, work):
        with _aside(problem, host, root):
            if is_asked or (
                _has_dynamics(host, problem, work) and work.checks.allows(solve, problem, root)
            ):
                found = stability_of_root(solve, problem, root, is_thorough=is_asked)
    return found


def doubt_of_atol(
    driver: Driver, host: SNESHost, problem: SNESProblem, work: Workspace, root: Point
) -> str:
    """Words on an error that the user's atol has let through. It looks ever more seldom."""
    settings, space = work.settings, work.space
    is_ours = settings.operator == "auto" or not settings.chosen_by
    if not (is_ours and driver.is_ours_to_test and host.map_name == "ksp" and root.function_norm):
        return ""
    work.atol_successes += 1
    work.largest_size = max(work.largest_size, space.norm(root.x), space.norm(driver.solve.guess))
    if host.is_inner or work.atol_successes.bit_count() > 1 or has_left_npc(host.snes):
        return ""
    doubt = ""
    with _aside(problem, host, root):
        point, operator = root.copy(), problem.operator_in_use() or problem.operator()
        if not (problem.function(point) or (not operator.is_built and operator.setup(point))):
            doubt = driver.criterion.gross_error(point, GROSS, work.largest_size)
    return (
        doubt
        and f"‖F‖ is below atol, but {doubt}. Lower {settings.flag('atol').replace('aa_', '')}"
    )


@contextmanager
def _aside(problem: SNESProblem, host: SNESHost, held: Point | None) -> Iterator[None]:
    """Optional work, which leaves the counts, the norm and the point held as they were."""
    evaluator, norm = problem.evaluator, host.snes.getFunctionNorm()
    space, function = evaluator.space, evaluator.function_vector
    before, state = space.view(function).copy(), function.stateGet()
    problem.end_lag()
    with evaluator.tally.aside():
        with evaluator.guard():
            yield
        if held and (evaluator.held is not held or function.stateGet() != state):
            # For the sake of an F that remembers its last x.
            evaluator.function_at(held.x)
            space.write(function, before)
            evaluator.hold_evaluated(held)
    host.set_norm(norm)


def _may_check(host: SNESHost, problem: SNESProblem, work: Workspace) -> bool:
    """Whether we may, unasked. A time step has no dynamics of its own, and a problem that one
    step has solved has no other root near."""
    settings, operator, tally = work.settings, problem.operator_in_use(), host.tally
    is_ours = settings.check_stability == "auto" and settings.operator == "auto"
    if not (is_ours and operator and host.caller is Caller.USER and not host.has_own_lag):
        return False
    work.checks.earn(tally.evaluations + tally.operators * operator.cost)
    is_due = work.checks.solves == 1 or work.checks.can_pay(operator)
    return is_due and host.snes.getIterationNumber() > 1 and not has_left_npc(host.snes)


def _has_dynamics(host: SNESHost, problem: SNESProblem, work: Workspace) -> bool:
    """Whether each equation belongs to its unknown, as by a form, a stencil or an energy. In a
    system whose equations stand in any order, a time derivative cannot be guessed."""
    if work.firedrake or "mass" in work.objects or knows_stencil(host.snes):
        return True
    operator = problem.operator_in_use()
    return bool(operator and operator.is_built and is_symmetric(operator, work.space))
