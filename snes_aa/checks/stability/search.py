"""The rightmost λ with J v = −λ M v, by Arnoldi's process on (J + σM)⁻¹M at a few real poles σ.

    σ = 0 finds the slowest modes. If J is singular, a small σ takes its place
    σ a little beyond those finds the oscillations, which lie near the imaginary axis
    greater σ find fast real modes, up to the stiffest

Each Ritz value θ stands for λ = σ − 1/θ.
"""

import math

import numpy as np

from ...core.dynamics import Dynamics
from ...core.pencil import Pencil
from .findings import UNSETTLED, Findings, Mode
from .ritz import Ritz, balanced, ritz_pairs

# All of these were fitted on the dynamic problems.
# The least and the most steps: for real modes, and for oscillations.
SHORT, LONG = (12, 24), (45, 66)
MOST_POLES = 3
# The pole for oscillations, over the median of the slowest rates.
BEYOND = 3.0
# A pole shows the real modes that are up to this many times as fast as itself.
SIGHT = 100.0
# The pole for a singular J, and the rate that is zero to rounding, beside the stiffness.
SMALL, ROUNDING = 1e-6, 1e-12
# A symmetry's rate is off zero by as much as the root is wrong: at most this, beside the next rate.
INACCURACY = 1e-5
# With a doubt below the first a value is believed, and below the second it may yet be.
BELIEVED, PLAUSIBLE = 1e-3, 0.05
# Below this, it is worth a proper look.
SLIGHT = 0.3
# A value below this share of the largest may be a constraint's, whose λ is infinite.
LEAST_VALUE = 1e-7
# The tolerance of the linear solves, with a given mass and with a guess.
RTOL, GUESSED_RTOL = 1e-5, 1e-3


class Search:
    """``noise`` starts each run. ``unrest`` is the rate at which F still moves the root."""

    def __init__(
        self,
        pencil: Pencil,
        dynamics: Dynamics,
        stiffness: float,
        noise: np.ndarray,
        unrest: float = 0.0,
    ) -> None:
        self._pencil, self._space, self._fields = pencil, pencil.space, dynamics.fields
        self._is_guessed, self._noise, self._unrest = dynamics.is_guessed, noise, unrest
        self._stiffness = stiffness
        self._rtol = GUESSED_RTOL if self._is_guessed else RTOL
        self._modes: list[Mode] = []
        # Of the last run: the rates that are not neutral, and those that may be growing modes'.
        self._rates = self._suspects = np.zeros(0, complex)
        self._poles, self._is_complete, self._has_neutral = 0, False, False

    def slowest(self) -> Findings:
        """With the factors as they are. It calls a root stable only if that shows all modes."""
        if not self._run(SHORT) or self._has_neutral:
            return self._unchecked("the Jacobian is singular, or its linear solves fail")
        is_all = self._is_guessed and not self._next_pole(self._reach())
        found = self._findings()
        if found.verdict == "stable" and not (self._is_complete or is_all):
            return self._unchecked("only the slowest modes were looked at")
        return found

    def rightmost(self, is_symmetric: bool, offset: np.ndarray) -> Findings:
        """``offset`` leads from the root to the guess."""
        mass, drift = self._pencil.mass, None
        nulls = self._pencil.operator.null_vectors()
        is_declared = any(self._space.any(mass.apply(null).any()) for null in nulls)
        if is_declared or not self._run(SHORT) or self._has_neutral:
            self._modes = []
            if not self._run(SHORT, SMALL * self._stiffness):
                return self._unchecked("the linear solves fail")
            drift = self._neutral_part(offset) if self._has_neutral and not is_declared else None
        if self._is_guessed and self._is_frozen():
            return self._unchecked(
                "its constraints leave nothing to the time derivative that we guess"
            )
        pole: float | None = self._reach()
        all_grow = len(self._rates) >= SHORT[0] and bool((self._rates.real > 0).all())
        suspects = self._suspects
        if not (self._is_guessed or self._is_complete or (is_symmetric and self._is_all_real())):
            if not self._run(LONG, pole):
                return self._unchecked("the linear solves fail")
            suspects = self._suspects
        while pole and (pole := self._next_pole(pole)):
            if not self._run(SHORT, pole):
                return self._unchecked("the linear solves fail")
            # Oscillations look no clearer from further off.
            suspects = np.r_[suspects[suspects.imag != 0], self._suspects]
        self._suspects = suspects
        return self._findings()._replace(drift=drift, all_grow=all_grow)

    def suspects_growth(self, steps: int) -> bool:
        """With the factors as they are, and on slight evidence."""
        space, start = self._space, self._apply(self._noise)
        weights = balanced(space, self._fields, start, self._pencil.mass.columns)
        runs = ritz_pairs(space, self._apply, start, weights, steps, steps)
        return any(((ritz.values.real < 0) & (ritz.doubts < SLIGHT)).any() for ritz in runs)

    def slowest_if_singular(self) -> float:
        """With the pole as it is: the slowest other rate if there is one at zero, and else 0."""
        if not (self._run((SHORT[0], SHORT[0])) and self._has_neutral):
            return 0.0
        return float(abs(self._rates).min(initial=self._stiffness))

    def _findings(self) -> Findings:
        modes = tuple(sorted(self._modes, key=lambda mode: (not mode.grows, -mode.rate.real)))
        found = Findings("stable", modes, is_guessed=self._is_guessed)
        if self._is_guessed and (escape := found.escape):
            counted = (mode for mode in modes if mode.is_real or not mode.grows)
            return found._replace(verdict="unstable", modes=(escape, *[*counted][1:]))
        if modes and modes[0].grows and not self._is_guessed:
            return found._replace(verdict="unstable")
        if modes and modes[0].grows:
            return self._unchecked("it would oscillate under the time derivative that we guess")
        if len(self._suspects):
            return self._unchecked(UNSETTLED)
        return found

    def _unchecked(self, reason: str) -> Findings:
        """A mode that has been seen to grow does so, whatever else has failed."""
        if any(mode.grows and (mode.is_real or not self._is_guessed) for mode in self._modes):
            return self._findings()
        return Findings(reason=reason, is_guessed=self._is_guessed)

    def _reach(self) -> float:
        return BEYOND * float(np.median(abs(self._rates))) if len(self._rates) else self._stiffness

    def _is_frozen(self) -> bool:
        """As when a mixed form has the wrong field for a constraint."""
        rows, total = self._pencil.mass.rows, self._space.total
        is_short = len(self._rates) <= 2 and total((rows > 0).sum()) > SHORT[1]
        return is_short and not self._fields.largest(self._space, rows).all()

    def _is_all_real(self) -> bool:
        return not any(mode.rate.imag for mode in self._modes)

    def _next_pole(self, last: float) -> float | None:
        """To the right of all that grows, and far enough for the poles left to see the rest."""
        growth = max((mode.rate.real for mode in self._modes if mode.grows), default=0.0)
        if self._is_complete or self._poles == MOST_POLES or (growth and self._is_guessed):
            return None
        real = self._suspects.real[self._suspects.imag == 0]
        if (right := max(growth, real.max(initial=0))) > self._pencil.pole / 2:
            return BEYOND * max(right, last)
        if (rest := self._stiffness / last) <= SIGHT:
            return None
        poles = min(math.ceil(math.log(rest, SIGHT) / 2 - 0.5), MOST_POLES - self._poles)
        return last * rest ** (1 / (poles + 0.5))

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(vector) and self._space.dtype.kind != "c":
            return self._apply(vector.real) + 1j * self._apply(vector.imag)
        return self._pencil.solve(self._pencil.mass.apply(vector), self._rtol)

    def _run(self, steps: tuple[int, int], pole: float | None = None) -> bool:
        """Says whether its solves have succeeded."""
        space, pencil, is_over = self._space, self._pencil, False
        if pole:
            pencil.move_to(pole)
            self._poles += 1
        start = self._apply(self._noise)
        weights = balanced(space, self._fields, start, pencil.mass.columns)
        for ritz in ritz_pairs(space, self._apply, start, weights, *steps):
            rates, errors, is_mode = self._sort(ritz)
            is_over = ritz.is_complete or len(rates) == steps[1]
            is_open = is_mode & (ritz.doubts > BELIEVED) & (ritz.doubts < PLAUSIBLE)
            self._suspects = rates[is_open & (rates.real > errors)]
            is_plausible = is_mode & (errors < PLAUSIBLE * abs(rates))
            first = np.argmax(np.where(is_plausible, rates.real, -np.inf))
            is_sharp = errors[first] <= max(BELIEVED / 3, self._rtol * 1.01) * abs(rates[first])
            is_wanted = is_plausible.any() and all(
                m.rate.real < rates[first].real for m in self._modes
            )
            if is_over := is_over or not (len(self._suspects) or (is_wanted and not is_sharp)):
                break
        if is_over:
            self._harvest(ritz, weights)
        return is_over

    def _sort(self, ritz: Ritz) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rates, their errors, and which are finite and not zero."""
        sizes = abs(ritz.values)
        rates, errors = (
            self._pencil.pole - 1 / ritz.values,
            np.maximum(ritz.doubts, self._rtol) / sizes,
        )
        is_finite, speeds = sizes > LEAST_VALUE * sizes.max(), abs(rates)
        second = np.sort(speeds)[1] if len(speeds) > 1 else self._stiffness
        zero = max(ROUNDING * self._stiffness, min(10 * self._unrest, INACCURACY * second))
        is_zero = speeds <= zero + 2 * errors
        self._has_neutral = bool((is_zero & (ritz.doubts <= BELIEVED)).any())
        self._rates = rates[is_finite & (speeds > zero + 2 * self._rtol / sizes)]
        self._is_complete = ritz.is_complete and bool(is_finite.all())
        return rates, errors + zero / 2, is_finite & ~is_zero

    def _harvest(self, ritz: Ritz, weights: np.ndarray) -> None:
        """Keep the modes that matter. One that would change the verdict must stand a test."""
        rates, errors, is_mode = self._sort(ritz)
        is_believed = is_mode & (ritz.doubts <= BELIEVED) & (errors < PLAUSIBLE * abs(rates))
        if not (is_believed.any() or self._modes or (rates.real[is_mode] > 0).any()):
            # All that can be said is on which side they lie.
            is_believed = is_mode & (ritz.doubts == ritz.doubts[is_mode].min(initial=np.inf))
        if self._space.dtype.kind != "c":
            is_believed &= rates.imag >= 0
        for number in sorted(np.flatnonzero(is_believed), key=lambda n: -rates[n].real):
            mode = Mode(complex(rates[number]), float(errors[number]), self._noise)
            twins = [m for m in self._modes if abs(m.rate - mode.rate) < 3 * (m.error + mode.error)]
            others = [m for m in self._modes if all(m is not twin for twin in twins)]
            is_first = all(m.rate.real < mode.rate.real for m in others)
            if any(twin.error <= mode.error for twin in twins) or not (is_first or mode.grows):
                continue
            is_escape = mode.is_real and not any(
                m.is_real and m.rate.real > mode.rate.real for m in others
            )
            if is_first or is_escape:
                vector = ritz.vector(number)
                if mode.grows and not self._is_mode(vector, ritz.values[number], weights):
                    continue
                vector = vector if self._space.dtype.kind == "c" else vector.real
                side = self._space.total(np.vdot(self._noise * (weights > 0), vector).real)
                mode = mode._replace(
                    vector=vector / math.copysign(self._space.largest(vector), side)
                )
            self._modes = [*others, mode]

    def _is_mode(self, vector: np.ndarray, value: complex, weights: np.ndarray) -> bool:
        """Inexact solves and constraints leave Ritz values that are no eigenvalues. The vector is
        replaced by its image, which meets the constraints."""
        image = self._apply(vector) / (value if np.iscomplexobj(vector) else value.real)
        miss, size = (self._space.norm(np.sqrt(weights) * abs(v)) for v in (image - vector, vector))
        vector[:] = image
        return miss <= PLAUSIBLE * size

    def _neutral_part(self, vector: np.ndarray) -> np.ndarray:
        """Each pass keeps that part, and multiplies any other mode by σ / (σ − λ)."""
        ratio = min(self._pencil.pole / abs(self._rates).min(initial=self._stiffness), 0.3)
        for _ in range(math.ceil(math.log(ROUNDING, ratio))):
            vector = self._pencil.pole * self._apply(vector)
        return vector
