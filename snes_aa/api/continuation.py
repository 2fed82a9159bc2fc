"""Continuation in a parameter of the user's, with the user's own solver."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from .. import collective
from ..core import traps
from ..errors import CheckpointError, SetupError
from ..files.stages import StageFiles
from ..methods.continuation.corrector import Corrected, Limits
from ..methods.continuation.step_control import MOST_SOLVES, StepControl
from ..options import parsing
from ..options.values import Integer, Path, Real
from ..petsc import bounds, maps
from ..petsc.choices import Choices
from ..petsc.compat import capi
from ..petsc.domain import Domain
from ..petsc.linear.linearisation import Linearisation
from ..petsc.linear.system import LinearSystem
from ..petsc.tally import Tally
from ..petsc.users_solver import UsersSolver, host_of
from ..petsc.vectors import VecSpace
from ..records import Stage
from .snes import AndersonSNES, configure

ANY_NUMBER = Real("(-inf, inf)")
# The history that a map with no operator carries from stage to stage. By judgement.
SOLVES_CARRIED = 4


@dataclass(frozen=True)
class Continuation:
    """How a `continuation` ended.

    Attributes
    ----------
    converged
        Whether the problem is solved at the target, to the solver's own tolerances.
    parameter
        The furthest value that was solved, or NaN if not even the start was.
    fold
        The value at which the branch turns back, if that is what stopped it.
    folds_passed
        Where the branch turned on the way to the furthest solution.
    stages
        Every solve, in order.
    message
        All that, in words.
    """

    converged: bool
    parameter: float
    fold: float | None
    folds_passed: list[float]
    stages: list[Stage]
    message: str


def continuation(
    solver: Any,
    parameter: Any,
    target: float,
    *,
    start: float | None = None,
    solution: PETSc.Vec | None = None,
    step: float | None = None,
    max_solves: int = MOST_SOLVES,
    monitor: bool | Callable[[Stage], object] = True,
    checkpoint: Any = None,
    restart: Any = None,
) -> Continuation:
    """Solve at ``start``, and follow that solution until the parameter reaches ``target``.

    The unknown and the parameter are left at the furthest solution. If that is short of the target,
    there is a `SolverWarning` too. Call this on every rank.

    Parameters
    ----------
    solver
        A Firedrake ``NonlinearVariationalSolver``, or a SNES, of any type.
    parameter
        A function that sets it, or a Firedrake ``Constant``.
    start
        Where to begin. A ``Constant`` needs none: it is its present value.
    solution
        For a SNES, the Vec that holds the first guess.
    step
        The length of the first step. By default, 1/32 of the way.
    max_solves
        The most solves to make on the way, failed ones included.
    monitor
        Whether to print each `Stage`, or else a function that is given it. If the stage was
        accepted, the parameter and the unknown then hold its solution.
    checkpoint, restart
        A file to write after each stage, and one to go on from. By default they are the solver's
        ``-snes_aa_checkpoint`` and ``-snes_aa_restart``.
    """
    host = host_of(solver, solution)
    comm = host.snes.getComm().tompi4py()
    set_parameter = getattr(parameter, "assign", parameter)
    # Ranks with different numbers would take different steps.
    first, target, step, max_solves = comm.bcast(
        collective.on_all(comm, lambda: _checked(parameter, start, target, step, max_solves))
    )
    corrector = _Corrector(host, set_parameter)
    ends = first, target
    control = StepControl(
        corrector.solve,
        corrector.dot,
        ends,
        step,
        lambda: corrector.linearise(ends),
        places_folds=True,
    )
    guess, stages = host.read(), list[Stage]()
    files = StageFiles(comm, guess, "a continuation", start=first, target=target)
    checkpoint = _file(host.snes, "checkpoint", checkpoint)
    if checkpoint:
        files.check_destination(checkpoint)
    stored = files.load(file) if (file := _file(host.snes, "restart", restart)) else None
    if restart and not stored:
        raise CheckpointError(f"{file} is the checkpoint of a single solve, not of a continuation")

    def note(stage: Stage) -> None:
        stages.append(stage)
        if checkpoint and control.branch.solutions:
            values, vectors = control.snapshot()
            files.save(checkpoint, values | {"stages": [*map(asdict, stages)]}, vectors)
        if callable(monitor):
            if stage.accepted:
                set_parameter(stage.parameter)
                host.write(control.solution_of(stage))
            with traps.theirs():
                monitor(stage)
        elif monitor:
            PETSc.Sys.Print(f"continuation: {stage}", comm=host.snes.getComm())

    try:
        with host.untaped(), _reusing(host.snes), traps.off():
            if stored:
                corrector.resume(stored.values["branch"][0][0], stored.vectors[0])
                control.restore(stored.values, stored.vectors)
                stages += [Stage(**values) for values in stored.values["stages"]]
            else:
                note(control.begin(guess))
            while not control.is_over and len(stages) < max_solves:
                note(control.advance())
            if stage := control.settle():
                note(stage)
    finally:
        solutions = control.branch.solutions
        set_parameter(solutions[-1].parameter if solutions else first)
        with host.untaped():
            host.write(solutions[-1].x if solutions else guess)
    if control.has_arrived:
        host.tape_solution()
    message = control.outcome()
    if not control.has_arrived:
        collective.warn(comm, f"the continuation {message}")
    reached = solutions[-1].parameter if solutions else math.nan
    return Continuation(
        bool(control.has_arrived), reached, control.fold, control.folds_passed, stages, message
    )


def _checked(
    parameter: Any, start: float | None, target: float, step: float | None, max_solves: int
) -> tuple[float, float, float | None, int]:
    if not hasattr(parameter, "assign"):
        if not callable(parameter):
            raise SetupError(
                "parameter must be a function that sets it, or a Firedrake Constant, "
                f"not this {type(parameter).__name__}"
            )
        if start is None:
            raise SetupError("start is needed where parameter is a function")
    return (
        parsing.checked("start", ANY_NUMBER, parameter if start is None else start),
        parsing.checked("target", ANY_NUMBER, target),
        None if step is None else parsing.checked("step", Real("(0, inf)"), step),
        parsing.checked("max_solves", Integer(1), max_solves),
    )


def _file(snes: PETSc.SNES, name: str, given: Any) -> str | None:
    if given is None and _anderson(snes):
        given = Choices.of(snes).split()[0].get(name)
    return parsing.checked(name, Path(), given)


def _anderson(snes: PETSc.SNES) -> AndersonSNES | None:
    context = snes.getPythonContext() if snes.getType() == "python" else None
    return context if isinstance(context, AndersonSNES) else None


@contextmanager
def _reusing(snes: PETSc.SNES) -> Iterator[None]:
    """Keep factors and history from solve to solve, unless the user has said otherwise."""
    choices: dict[str, Any] = {}
    if _anderson(snes):
        given = Choices.of(snes).split()[0]
        has_operator = maps.choose(snes, parsing.resolve(given)) == "ksp"
        if "lag" not in given:
            choices = {"lag": "auto", "reuse": 1} if has_operator else {"reuse": SOLVES_CARRIED}
        choices = {name: value for name, value in choices.items() if name not in given}
    if choices:
        configure(snes, **choices)
    try:
        yield
    finally:
        if choices:
            configure(snes, **dict.fromkeys(choices))


class _Corrector:
    """Solves with the user's solver, under tolerances and limits that last for one solve."""

    def __init__(self, host: UsersSolver, set_parameter: Callable[[float], object]) -> None:
        self.host, self.snes, self.set_parameter = host, host.snes, set_parameter

    def solve(self, parameter: float, guess: np.ndarray, limits: Limits) -> Corrected:
        self.set_parameter(parameter)
        self.host.write(guess)
        with self._limited(limits), traps.theirs():
            self.host.solve()
        iterations = self.snes.getIterationNumber()
        if self.snes.getConvergedReason() <= 0:
            return Corrected(None, iterations)
        x, ours = self.host.read(), _anderson(self.snes)
        if ours and (ours.first_step_length() or 0) > limits.reach:
            return Corrected(None, iterations)
        if limits.rtol and ours and (step := ours.unused_step()) is not None:
            x, iterations = x + step, iterations + 1
        return Corrected(x, iterations)

    def resume(self, parameter: float, x: np.ndarray) -> None:
        """A solve of no iterations gives the solver its vectors and its inner product."""
        choices = Choices.of(self.snes)
        choices.restarted_from = _file(self.snes, "restart", None)
        self.solve(parameter, x, Limits(None, iterations=0))

    def dot(self, one: np.ndarray, other: np.ndarray) -> float:
        if ours := _anderson(self.snes):
            return ours.dot(one, other)
        return self.snes.getComm().tompi4py().allreduce(np.vdot(one, other).real)

    def linearise(self, ends: tuple[float, float]) -> Linearisation | None:
        """Newton's method with the solver's linear solver, if it has one."""
        snes, ours = self.snes, _anderson(self.snes)
        template = snes.getSolution().duplicate()
        has_bounds = bounds.read(snes, VecSpace(template)) is not None
        if has_bounds or not (capi.has_jacobian(snes) and snes.getJacobian()[0]):
            return None
        space = VecSpace(template, complex_coefficients=True)

        def set_up(parameter: float, x: np.ndarray) -> np.ndarray:
            self.set_parameter(parameter)
            return self.host.with_boundary_values(x)

        newton, context = self.host.newton()
        domain = Domain(ours.settings.domain_errors if ours else ())
        system = LinearSystem(newton, space, Tally(newton), domain)
        return Linearisation(system, context, set_up, ends, self.host.derives_jacobian)

    @contextmanager
    def _limited(self, limits: Limits) -> Iterator[None]:
        snes = self.snes
        rtol, max_it, divtol = snes.rtol, snes.max_it, capi.divergence_tolerance(snes)
        raises = capi.swap_raising(snes, False)
        snes.setAttr("snes_aa continuing", True)
        snes.rtol, snes.max_it = max(rtol, limits.rtol or 0), int(min(max_it, limits.iterations))
        if limits.divergence < math.inf:
            capi.set_divergence_tolerance(snes, limits.divergence)
        try:
            yield
        finally:
            snes.rtol, snes.max_it = rtol, max_it
            capi.set_divergence_tolerance(snes, divtol)
            capi.swap_raising(snes, raises)
            snes.setAttr("snes_aa continuing", None)
