"""More everyday petsc4py scripts, which no rule was fitted to."""

import numpy as np

from .arrays import integrate, second_difference, solve
from .script import Answer, Run, script


@script
def van_der_pol_by_runge_kutta(run: Run) -> Answer:
    def rate(y: np.ndarray) -> np.ndarray:
        return np.array([y[1], 100 * ((1 - y[0] ** 2) * y[1] - y[0])])

    options = {"ts_type": "arkimex", "ts_arkimex_fully_implicit": True}
    options |= {"ts_time_step": 0.04, "ts_max_steps": 15}  # type: ignore[dict-item]
    return integrate(run, rate, [np.array([2.0]), np.array([-0.66])], 1.0, options)


@script
def rectifier_dae(run: Run) -> Answer:
    """A source, as an oscillator, charges a capacitor through a resistor and a diode."""

    def rate(y: np.ndarray) -> np.ndarray:
        source, phase, stored, junction = y
        current = 1e-6 * (np.exp(20 * (junction - stored)) - 1)
        return np.array([phase, -source, current - stored / 5, source - junction - current])

    first = [np.array([0.0, 2]), np.zeros(1), np.zeros(1)]
    options = {"ts_type": "bdf", "ts_time_step": 0.1, "ts_max_steps": 30}
    return integrate(run, rate, first, np.array([1.0, 1, 1, 0]), options)


@script
def reaction_by_differences_alone(run: Run) -> Answer:
    def F(u: np.ndarray) -> np.ndarray:
        return 20 * u**2 - second_difference(u, 1.0)

    return solve(run, F, [np.ones(20)], {"snes_mf": True})
