"""The distance to the solution, estimated from the iterates: ‖w‖ times a recent ‖Δx‖ / ‖Δw‖."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ...core.point import Evidence
from ...core.progress import Stagnation
from ...core.space import ROUNDINGS

# The estimate takes the worst of so many recent secants.
SECANTS = 10


@dataclass(slots=True)
class Trend:
    """What the stopping test remembers of a solve.

    Attributes
    ----------
    count
        The iterations that it has followed.
    norm_before, least_before
        ‖w‖ at the iterate before the last, and the least of all before the last.
    secants
        ‖Δx‖ / ‖Δw‖ for the recent steps.
    floor_probes
        The times that a floor has been looked for in vain.
    conversion
        What turns ‖w‖ at the guess into the units of the present operator.
    """

    count: int = 0
    first: Evidence = field(default_factory=Evidence)
    last: Evidence = field(default_factory=Evidence)
    norm_before: float = math.nan
    least_before: float = math.inf
    secants: list[float] = field(default_factory=list)
    of_w: Stagnation = field(default_factory=Stagnation)
    floor_probes: int = 0
    conversion: float = 1.0


class ErrorEstimate:
    """If w ``is_step``, it has the units of x. An F that serves as −w can have any scale.

    ``has_function`` says that there is an F beside w.
    """

    def __init__(self, resolution: float, is_step: bool, has_function: bool) -> None:
        self._rounding, self._least_secant = ROUNDINGS * resolution, float(is_step)
        self._has_function = has_function
        self.trend = Trend()

    def state(self) -> dict[str, Any]:
        return asdict(self.trend)

    def restore(self, state: dict[str, Any]) -> None:
        kinds: dict[str, Any] = {"first": Evidence, "last": Evidence, "of_w": Stagnation}
        self.trend = Trend(**{k: kinds[k](**v) if k in kinds else v for k, v in state.items()})

    def follow(self, evidence: Evidence | None) -> None:
        """Take note of an iterate. There is no new evidence after a rejected step."""
        trend = self.trend
        if evidence:
            if not trend.count:
                trend.first = trend.last = evidence
            elif evidence.is_new_map:
                self._change_map(evidence)
            else:
                trend.least_before = min(trend.least_before, trend.last.norm)
            trend.norm_before, trend.last = trend.last.norm, evidence
            if secant := self.secant(evidence):
                trend.secants = [*trend.secants[1 - SECANTS :], secant]
        trend.count += 1
        trend.of_w.follow(trend.last.norm)

    def measure_from(self, function_norm: float, is_exact: bool = False) -> None:
        """Other steps have led to the first iterate, from a point with at least this ‖F‖."""
        trend = self.trend
        least = 0 if is_exact else trend.first.function_norm
        if math.inf > function_norm > least and trend.first.function_norm > 0:
            trend.conversion = function_norm / trend.first.function_norm
            trend.first = replace(trend.first, function_norm=function_norm)

    def secant(self, evidence: Evidence) -> float:
        """That of the step which led there, or 0 if Δw is only rounding and is small beside w."""
        noise = self._rounding * max(self._least_secant * evidence.size, evidence.norm)
        is_seen = evidence.change > min(noise, evidence.norm / 10)
        return evidence.step / evidence.change if is_seen else 0.0

    def worst_secant(self, evidence: Evidence) -> float:
        return max([self.secant(evidence), self._least_secant, *self.trend.secants]) or 1.0

    def error(self, evidence: Evidence) -> float:
        is_real_step = min(evidence.step, evidence.norm) > self._rounding * evidence.size
        if is_real_step and not self.secant(evidence):
            # It left w as it was, so the solution may be anywhere.
            return math.inf
        return evidence.norm * self.worst_secant(evidence)

    def expected_contraction(self) -> float:
        """The most that the next step can be trusted to reduce ‖w‖: the last factor, squared."""
        trend = self.trend
        return min(trend.last.norm / trend.norm_before, 1) ** 2 if trend.norm_before else 1

    def _change_map(self, evidence: Evidence) -> None:
        """The norms of two operators' w cannot be compared, so F says what the step has gained."""
        trend, last = self.trend, self.trend.last
        trend.least_before = math.inf
        if self._has_function and 0 < last.norm * evidence.norm * last.function_norm < math.inf:
            expected = last.norm * evidence.function_norm / last.function_norm
            factor = evidence.norm / (expected or evidence.norm)
            trend.conversion *= factor
            trend.of_w.reference *= factor
        elif evidence.norm > trend.of_w.reference:
            trend.of_w.reference = math.inf
