"""Each solver on a judged problem, and the verdict on what it returns."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from firedrake_models.solving import PLUGIN
from snes_aa import SetupError, SolverWarning, picard
from snes_aa.firedrake import context_of

from ..measure import Meter, Outcome, Verdict
from .judging import Judged
from .problem import LU

# The peers get as many Jacobians as we do, and no limit on growth.
MOST_STEPS = 400
NEWTON = {"snes_max_it": MOST_STEPS, "snes_divergence_tolerance": 1e300, "snes_stol": 1e-12}
AUTO = PLUGIN | {"snes_aa_operator": "auto", "snes_aa_diagnose": "off"}
WITH_MASS = "stable, with the mass"
SOLVERS: dict[str, dict[str, Any]] = {
    "stable": AUTO | {"snes_aa_target": "stable"},
    WITH_MASS: AUTO | {"snes_aa_target": "stable"},
    "auto": AUTO,
    "bt": NEWTON | {"snes_linesearch_type": "bt"},
    "newtonls": NEWTON | {"snes_linesearch_type": "basic"},
    "nleqerr": NEWTON | {"snes_linesearch_type": "nleqerr"},
    "newtontr": NEWTON | {"snes_type": "newtontr"},
    "TSPSEUDO": {},
}
OURS = ["stable", WITH_MASS, "auto"]
PEERS = [name for name in SOLVERS if name not in OURS]
# It is given Picard's operator where F has one, and does not know that.
LAG = "lag, given Picard's operator"
SOLVERS[LAG] = PLUGIN | {"snes_aa_lag": "auto", "snes_aa_diagnose": "off", "snes_max_it": 100}
# The first steps of TSPSEUDO, of which the best counts.
PSEUDO_STEPS = (1e-3, 1.0, 1e3)
# At a root, one more Newton step changes no field by more than this share of itself.
ROOT = 1e-5


def outcome(build: Callable[[], Judged], name: str) -> Outcome | None:
    if name == WITH_MASS:
        mass = (case := build()).mass
        return None if mass is None else _solved(case, SOLVERS[name] | {"snes_aa_mass": mass})
    if name != "TSPSEUDO":
        return _solved(build(), SOLVERS[name])
    order = ("right", "wrong", "fails").index
    return min((_marched(build(), step) for step in PSEUDO_STEPS), key=lambda o: order(o.verdict))


def _solver(case: Judged, options: dict[str, Any]) -> Any:
    problem, operator = case.problem, None
    if "snes_aa_lag" in options:
        with suppress(SetupError):
            operator = picard(problem.F, problem.u)
    return fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(problem.F, problem.u, problem.bcs, J=operator),
        solver_parameters=LU | {"mat_type": "aij"} | options,
    )


def _solved(case: Judged, options: dict[str, Any]) -> Outcome:
    if case.bounds and "snes_python_type" not in options:
        if options.get("snes_type") == "newtontr":
            return Outcome("fails")
        options = options | {"snes_type": "vinewtonrsls"}
    solver, meter = _solver(case, options), Meter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SolverWarning)
        with suppress(fd.ConvergenceError, PETSc.Error), meter.running():
            solver.solve(bounds=case.bounds)
    verdict = _verdict(case) if solver.snes.getConvergedReason() > 0 else "fails"
    said = [str(each.message) for each in caught if each.category is SolverWarning]
    if verdict == "right" and case.oscillates and "snes_aa_mass" in options:
        verdict = "right" if any("oscillates" in words for words in said) else "wrong"
    if verdict != "fails" and said and not (verdict == "right" and case.oscillates):
        verdict = "warned" if verdict == "wrong" else "alarm"
    unknowns = case.problem.u.function_space().dim()
    return meter.outcome(verdict, is_direct=True)._replace(unknowns=unknowns)


def _marched(case: Judged, step: float) -> Outcome:
    """x′ = −F(x) under PETSc's switched evolution relaxation, with the Jacobian's |diagonal| at
    the guess as its mass."""
    if case.bounds:
        return Outcome("fails")
    solver, meter = _solver(case, {"snes_type": "ksponly"}), Meter()
    snes, problem = solver.snes, case.problem
    for condition in problem.bcs:
        condition.apply(problem.u)
    with problem.u.dat.vec_ro as guess, context_of(solver)():
        x, function, J = guess.copy(), snes.getFunction()[0], snes.getJacobian()[0]
    with context_of(solver)():
        snes.computeJacobian(x, J, J)
        mass, matrix = J.getDiagonal(), J.duplicate(copy=True)
        mass.abs()

        def residual(_: Any, time: float, x: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec) -> None:
            snes.computeFunction(x, function)
            out.setArray(function.array_r + mass.array_r * rate.array_r)

        def jacobian(_: Any, time: float, x: PETSc.Vec, rate: Any, shift: float, *__: Any) -> None:
            snes.computeJacobian(x, J, J)
            J.copy(matrix)
            matrix.setDiagonal(shift * mass, PETSc.InsertMode.ADD_VALUES)

        ts = PETSc.TS().create()
        ts.setOptionsPrefix("peer_")
        ts.setIFunction(residual, x.duplicate())
        ts.setIJacobian(jacobian, matrix)
        options = LU | {"ts_type": "pseudo", "ts_time_step": step, "ts_max_steps": MOST_STEPS}
        options |= {"ts_max_time": 1e300, "ts_pseudo_frtol": 1e-10, "snes_type": "ksponly"}
        for name, value in options.items():
            PETSc.Options("peer_")[name] = value
        ts.setFromOptions()
        with suppress(PETSc.Error), meter.running():
            ts.solve(x)
        for name in options:
            del PETSc.Options("peer_")[name]
    with problem.u.dat.vec_wo as solution:
        x.copy(solution)
    claims = ts.getConvergedReason() > 0 and ts.getStepNumber() < MOST_STEPS
    return meter.outcome(_verdict(case) if claims else "fails")


def _verdict(case: Judged) -> Verdict:
    return "right" if (not case.is_isolated or _is_root(case)) and case.is_right() else "wrong"


def _is_root(case: Judged) -> bool:
    u = case.problem.u
    answer = u.copy(deepcopy=True)
    options = {"snes_type": "vinewtonrsls"} if case.bounds else {}
    options |= {"snes_linesearch_type": "basic", "snes_max_it": 1}  # type: ignore[dict-item]
    with suppress(fd.ConvergenceError):
        _solver(case, options).solve(bounds=case.bounds)
    pairs = zip(answer.subfunctions, u.subfunctions, strict=True)
    parts = [(abs(a.dat.data_ro).max(), abs(a.dat.data_ro - b.dat.data_ro).max()) for a, b in pairs]
    u.assign(answer)
    sizes, changes = np.array(parts).T
    return bool((changes <= ROOT * sizes + 1e-12 * max(sizes.max(), 1)).all())
