"""When a solve has converged, or can get no closer. docs/stopping.md states the rules."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from ..core.point import Evidence, Point
from ..core.space import ROUNDINGS
from ..core.stagnation import Stagnation
from ..options import Settings
from ..reasons import Reason
from .by_field import FieldTest
from .probes import SLACK, Probes

# All of these are by judgement, and are held to exact solutions by tests/petsc/test_stopping.py.
# The estimated error must have this share of the digits that rtol asks of the residual.
DIGITS = 0.75
# The error estimate takes the worst of so many recent secants.
SECANTS = 10
# A secant over more than this share of ‖x‖ says nothing of the map near x.
LONG_STEP = 1e-2
# Progress is a halving. The floor is looked for after so many steps without any, or longer if
# progress has been slow, and only once w is below NEAR times x.
PATIENCE, NEAR, SMALL = 4, 0.1, 1e-5
# A greater stol counts as this, since the error estimate is too rough for it.
LOOSEST_STOL = 1e-3


class Tolerances(NamedTuple):
    """As PETSc's. ``resolution`` is the relative rounding error of the user's numbers."""

    rtol: float
    atol: float
    stol: float
    resolution: float
    divtol: float = math.inf
    force_iteration: bool = False


class Verdict(NamedTuple):
    """A reason, and words on it if it does not speak for itself."""

    reason: int = Reason.ITERATING
    message: str = ""


GO_ON = Verdict()


@dataclass(slots=True)
class Memory:
    """What the rules remember of a solve.

    ``secants`` holds ‖e‖ / ‖f‖ for the recent steps. ``conversion`` turns ‖w‖ at the guess into
    the units of the present operator.
    """

    first: Evidence = field(default_factory=Evidence)
    last: Evidence = field(default_factory=Evidence)
    norm_before: float = math.nan
    least_before: float = math.inf
    secants: list[float] = field(default_factory=list)
    of_w: Stagnation = field(default_factory=Stagnation)
    of_function: Stagnation = field(default_factory=Stagnation)
    floor_probes: int = 0
    conversion: float = 1.0


class Stopping:
    """Judges the iterates of one solve.

    With no F beside w, ``is_step`` says whether w has the units of x: an F that serves as −w can
    have any scale. ``fields`` tests them one by one, if there are several.
    """

    def __init__(
        self,
        settings: Settings,
        tolerances: Tolerances,
        probes: Probes,
        is_step: bool = False,
        fields: FieldTest | None = None,
    ) -> None:
        self.tolerances, self._probes = tolerances, probes
        self._has_function = probes.has_function
        self._least_secant = float(probes.has_function or is_step)
        self._verifies = settings.stopping == "verified"
        self._fields = fields if self._verifies else None
        self._watches_function = settings.norm == "function"
        # With a lagged operator, F often pauses for a few steps on its way down.
        self._stuck_after = PATIENCE if settings.lag == "auto" else 1
        self._memory = Memory()

    def state(self) -> dict[str, Any]:
        return asdict(self._memory)

    def restore(self, state: dict[str, Any]) -> None:
        kinds: dict[str, Any] = {"first": Evidence, "last": Evidence}
        kinds |= {"of_w": Stagnation, "of_function": Stagnation}
        self._memory = Memory(**{k: kinds[k](**v) if k in kinds else v for k, v in state.items()})

    def restart(self) -> None:
        self._memory = Memory()

    def measure_from(self, function_norm: float) -> None:
        """Other steps have led from a point with this ‖F‖ to the first iterate seen here."""
        memory = self._memory
        if function_norm > memory.first.function_norm > 0:
            memory.conversion = function_norm / memory.first.function_norm
            memory.first = replace(memory.first, function_norm=function_norm)

    @property
    def first_function_norm(self) -> float:
        return self._memory.first.function_norm

    def monitored(self, norms: Evidence | Point) -> float:
        """The norm that monitors see."""
        is_function = self._watches_function and not math.isnan(norms.function_norm)
        return norms.function_norm if is_function else norms.norm

    def follow(self, evidence: Evidence | None, is_first: bool) -> Evidence:
        """Take note of an iterate. There is no new evidence after a rejected step."""
        memory = self._memory
        if evidence:
            if is_first:
                memory.first = memory.last = evidence
            elif evidence.is_new_map:
                self._change_map(evidence)
            else:
                memory.least_before = min(memory.least_before, memory.last.norm)
            memory.norm_before, memory.last = memory.last.norm, evidence
            if secant := self._secant(evidence):
                memory.secants = [*memory.secants[1 - SECANTS :], secant]
        memory.of_w.follow(memory.last.norm)
        memory.of_function.follow(memory.last.function_norm)
        return memory.last

    def expected_contraction(self) -> float:
        """The most that the next step can be trusted to reduce ‖w‖: the last factor, squared."""
        memory = self._memory
        return min(memory.last.norm / memory.norm_before, 1) ** 2 if memory.norm_before else 1

    def judge(
        self, point: Point, evidence: Evidence | None, is_first: bool, origin: Point | None = None
    ) -> Verdict:
        """`follow` an iterate, and give the verdict there. The step began at ``origin``."""
        tolerances, memory, is_new = self.tolerances, self._memory, evidence is not None
        evidence = self.follow(evidence, is_first)
        if is_first and self._fields:
            self._fields.begin(point)
        verdict = self._success(point, evidence, memory.least_before, is_first) if is_new else GO_ON
        if verdict.reason and self._is_confirmed(point, origin, evidence):
            return verdict
        if self.monitored(evidence) > tolerances.divtol * self._first_monitored():
            return Verdict(Reason.DIVERGED_DTOL)
        if self._verifies and not is_first and self._is_at_floor(point, evidence):
            return self._judge_floor(point, evidence)
        return GO_ON

    def judge_by_function(
        self, point: Point, last: Point | None, estimate: Callable[[], float], is_monitored: bool
    ) -> Verdict:
        """The verdict from F alone, before w is paid for. A success leaves the estimate of ‖w‖ in
        ``point``. ``last`` is where the step began, and None at the initial guess."""
        tolerances, memory, value = self.tolerances, self._memory, point.function_norm
        counts = self._verifies or is_monitored
        if last is None and tolerances.force_iteration:
            return GO_ON
        if value == 0 or (last is None and counts and value < tolerances.atol):
            point.norm = value
            return Verdict(Reason.CONVERGED_FNORM_ABS)
        if last is None or not counts:
            return GO_ON
        is_tiny = last.norm <= ROUNDINGS * tolerances.resolution * memory.last.size
        if not (is_tiny or value < tolerances.atol or self._has_fallen(value)):
            return GO_ON
        norm = min(estimate(), last.norm) if is_tiny else estimate()
        size, step = self._probes.product.norms(point.x, point.x - last.x)
        change = max(abs(last.norm - norm), step if is_tiny else 0.0)
        evidence = Evidence(norm, value, size, step, change)
        # A probe needs a direction, and the last w is the nearest that is known.
        known, point.w[:] = point.w.copy(), last.w
        verdict = self._success(point, evidence, last.norm)
        if not (verdict.reason and self._is_confirmed(point, last, evidence, knows_w=False)):
            point.w[:] = known
            return GO_ON
        point.norm = norm
        return verdict

    def judge_again(self, point: Point) -> Verdict:
        """The verdict at the last iterate, which a restart may meet with new tolerances."""
        memory = self._memory
        verdict = self._success(
            point, memory.last, memory.least_before, memory.first == memory.last
        )
        return verdict if verdict.reason and self._is_confirmed(point, None, memory.last) else GO_ON

    def judge_newton_step(self, point: Point, size: float) -> Verdict:
        """As `judge`, where ‖w‖ is that of a Newton step and is tied to ‖F‖. Nothing is probed."""
        evidence = Evidence(point.norm, point.function_norm, size, point.norm, point.norm)
        self._memory.of_function.follow(point.function_norm)
        verdict = self._success(None, evidence, math.inf)
        if verdict.reason and self._fields and not self._meets_atol(evidence):
            is_within = self._fields.passes(point, None, self._accuracy(), 1.0, may_probe=False)
            return verdict if is_within else GO_ON
        return verdict

    def _change_map(self, evidence: Evidence) -> None:
        """The norms of two operators' w cannot be compared, so F says what the step has gained."""
        memory, last = self._memory, self._memory.last
        memory.least_before = math.inf
        if self._has_function and 0 < last.norm * evidence.norm * last.function_norm < math.inf:
            expected = last.norm * evidence.function_norm / last.function_norm
            memory.conversion *= (factor := evidence.norm / expected)
            memory.of_w.reference *= factor
        elif evidence.norm > memory.of_w.reference:
            memory.of_w.reference = math.inf

    def _first_monitored(self) -> float:
        memory = self._memory
        return self.monitored(memory.first) * (1 if self._watches_function else memory.conversion)

    def _accuracy(self) -> float:
        return (self.tolerances.rtol or math.sqrt(self.tolerances.resolution)) ** DIGITS

    def _meets_atol(self, evidence: Evidence) -> bool:
        residual, atol = evidence.function_norm, self.tolerances.atol
        return residual == 0 or (residual < atol and self.monitored(evidence) < atol)

    def _success(
        self, point: Point | None, evidence: Evidence, least_before: float, is_first: bool = False
    ) -> Verdict:
        """By the norms of the whole."""
        tolerances, memory = self.tolerances, self._memory
        if is_first and tolerances.force_iteration:
            return GO_ON
        monitored, residual = self.monitored(evidence), evidence.function_norm
        is_small = monitored < tolerances.atol
        if self._meets_atol(evidence) or (is_small and not self._verifies):
            return Verdict(Reason.CONVERGED_FNORM_ABS)
        if is_first:
            return GO_ON
        has_fallen = monitored <= tolerances.rtol * self._first_monitored()
        if has_fallen and not self._verifies:
            return Verdict(Reason.CONVERGED_FNORM_RELATIVE)

        accuracy = self._accuracy()
        by_function = self._verifies and self._has_fallen(residual)
        if by_function and self._is_within(accuracy, point, evidence, function_agrees=True):
            return Verdict(Reason.CONVERGED_FNORM_RELATIVE)
        # Without F's word, a w that has grown may be leaving a point that only looks fixed.
        if evidence.norm > least_before:
            return GO_ON
        stol, words = min(tolerances.stol, LOOSEST_STOL), "x is right to stol"
        if memory.of_function.count > self._stuck_after and (is_small or has_fallen):
            # Only a probe vouches for this, so its slack is taken off.
            stol = max(stol, accuracy / SLACK if is_small else tolerances.rtol)
            words = f"‖F‖ is stuck at {residual:.1e}, but ‖w‖ meets its tolerance"
        if stol and self._is_within(stol, point, evidence):
            return Verdict(Reason.CONVERGED_SNORM_RELATIVE, f"{words}: {self._reached(evidence)}")
        return GO_ON

    def _is_confirmed(
        self,
        point: Point,
        origin: Point | None,
        evidence: Evidence,
        knows_w: bool = True,
        is_at_floor: bool = False,
    ) -> bool:
        """Whether a success of the whole holds in every field, and does not rest on an old A."""
        if self._meets_atol(evidence):
            return True
        if self._has_run_off(point, evidence):
            return False
        if fields := self._fields:
            share = max(self._accuracy(), min(self.tolerances.stol, LOOSEST_STOL))
            if is_at_floor:
                share = max(share, math.sqrt(self.tolerances.rtol))
            secant = max([self._least_secant, self._secant(evidence), *self._memory.secants]) or 1
            if knows_w or not fields.passes_unseen(point, share, self._error(evidence)):
                if not (knows_w or self._probes.complete(point)):
                    return False
                if not fields.passes(point, origin, share, secant, is_at_floor):
                    return False
        return self._probes.bears_out(point)

    def _has_run_off(self, point: Point, evidence: Evidence) -> bool:
        """Whether x has grown along a null vector until its rounding hides all that is left of F.
        Any error is then small beside x."""
        first = self._memory.first
        has_fallen = evidence.function_norm <= SMALL**1.5 * first.function_norm
        if not self._verifies or has_fallen or evidence.size * LONG_STEP <= first.size:
            return False
        if self._has_fallen(evidence.function_norm):
            return False
        is_worse = self._has_function and evidence.function_norm > first.function_norm
        # A linear F that is this small feels the lesser share. A law that saturates needs more.
        is_small = evidence.function_norm <= LONG_STEP / (2 * SLACK) * first.function_norm
        return is_worse or not self._probes.feels_scale(point, 1.0 if is_small else LONG_STEP)

    def _is_within(
        self, share: float, point: Point | None, evidence: Evidence, function_agrees: bool = False
    ) -> bool:
        """Whether the error is below this share of ‖x‖, or below the initial guess's rounding."""
        allowed = max(share * evidence.size, self.tolerances.resolution * self._memory.first.size)
        if point is None:
            return evidence.norm <= allowed
        if not self._error(evidence) <= allowed:
            return False
        is_local = evidence.step <= LONG_STEP * evidence.size
        if is_local and (function_agrees if self._has_function else self._secant(evidence)):
            return True
        along_w = self._has_function and not function_agrees
        return self._probes.explains(point, evidence.size, allowed, is_local, along_w)

    def _has_fallen(self, function_norm: float) -> bool:
        return function_norm <= self.tolerances.rtol * self._memory.first.function_norm

    def _secant(self, evidence: Evidence) -> float:
        """‖e‖ / ‖f‖, or 0 if f is only rounding and is small beside w."""
        noise = (
            ROUNDINGS
            * self.tolerances.resolution
            * max(self._least_secant * evidence.size, evidence.norm)
        )
        is_seen = evidence.change > min(noise, evidence.norm / 10)
        return evidence.step / evidence.change if is_seen else 0.0

    def _error(self, evidence: Evidence) -> float:
        """An estimate of the distance to the solution: ‖w‖ times the largest recent ‖e‖ / ‖f‖."""
        secant, rounding = (
            self._secant(evidence),
            ROUNDINGS * self.tolerances.resolution * evidence.size,
        )
        if not secant and min(evidence.step, evidence.norm) > rounding:
            # A real step left w as it was, so the solution may be anywhere.
            return math.inf
        secants = [secant, self._least_secant, *self._memory.secants]
        return evidence.norm * (max(secants) or 1.0)

    def _is_at_floor(self, point: Point, evidence: Evidence) -> bool:
        memory, tolerances, trend = self._memory, self.tolerances, self._memory.of_w
        if evidence.norm == 0:
            return True
        if trend.count < PATIENCE * (1 + trend.steps_per_halving) * 3**memory.floor_probes:
            return False
        # With no tolerance at all, the user wants a fixed number of iterations.
        if not (tolerances.rtol or tolerances.stol or tolerances.atol > 1e-50):
            return False
        first, least_secant = memory.first, min([1.0, *memory.secants[-2:]])
        is_near = evidence.norm * least_secant <= NEAR * max(evidence.size, first.size)
        if not is_near or evidence.norm > 10 * trend.reference:
            return False
        memory.floor_probes += 1
        is_small = evidence.norm <= SMALL * first.norm or first.norm <= SMALL * first.size
        return self._probes.finds_noise(point, evidence.size, least_secant, is_small)

    def _judge_floor(self, point: Point, evidence: Evidence) -> Verdict:
        tolerances = self.tolerances
        size, share = evidence.size, max(tolerances.rtol, min(tolerances.stol, LOOSEST_STOL))
        if has_fallen := self._has_fallen(evidence.function_norm):
            # The residual has done all that was asked, so a double root or a zero one may pass.
            size, share = max(size, self._memory.first.size), max(share, math.sqrt(tolerances.rtol))
        is_solution = self._error(evidence) <= share * size and self._probes.explains(
            point, evidence.size, share * size, True, self._has_function and not has_fallen
        )
        words = f"at the floor that rounding or noise sets: {self._reached(evidence)}"
        if is_solution and self._is_confirmed(point, None, evidence, is_at_floor=True):
            return Verdict(Reason.CONVERGED_SNORM_RELATIVE, words)
        # A nearly singular operator makes w rough too, far from any floor of F.
        is_in_doubt = self._has_function and evidence.norm and not is_solution
        if is_in_doubt and not self._probes.explains(point, size, SMALL * evidence.size, True):
            words = f"the iteration has stalled where ‖F‖ is {evidence.function_norm:.1e}"
            return Verdict(Reason.DIVERGED_LOCAL_MIN, words)
        if is_solution and self._has_run_off(point, evidence):
            return Verdict(Reason.DIVERGED_LOCAL_MIN, "x has run off along a null vector")
        if is_solution:
            # That floor may be only the largest field's, or an old operator's.
            if not (self._fields and self._fields.complaint) or self._fields.has_balanced:
                self._memory.floor_probes = self._memory.of_w.count = 0
                return GO_ON
            words += f"; {self._fields.complaint}"
        return Verdict(Reason.DIVERGED_LINE_SEARCH, words)

    def _reached(self, evidence: Evidence) -> str:
        monitored, first = self.monitored(evidence), self._first_monitored()
        words = f"reached atol {monitored:.1e} and rtol {monitored / (first or 1):.1e}"
        if evidence.norm == 0:
            return f"w is zero where F has norm {evidence.function_norm:.1e}"
        error = self._error(evidence) / (evidence.size or 1)
        return f"{words}, with an estimated relative error of {error:.1e}"
