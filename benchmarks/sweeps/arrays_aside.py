"""Sequences in NumPy that no rule was fitted to."""

from functools import partial

import numpy as np
from scipy.linalg import solve_banded, toeplitz
from scipy.special import exprel, softmax

from .sequence import Couple, diffuse, sequence, times


@sequence()
def electrolyte(couple: Couple) -> np.ndarray:
    """Gummel's iteration for two ions between blocking electrodes, under an alternating voltage."""
    cells, step = 100, 0.01
    ions, conductances = np.ones((2, cells)), np.full(cells + 1, 0.01 * cells**2)

    def drift(potential: np.ndarray) -> np.ndarray:
        found = []
        for sign, last in zip((1, -1), ions, strict=True):
            rise = sign * np.diff(potential)
            up, down = (step * cells**2 / exprel(each) for each in (rise, -rise))
            bands = [np.append(0, -down), 1 + np.append(up, 0) + np.append(0, down)]
            found.append(solve_banded((1, 1), [*bands, np.append(-up, 0)], last))
        return np.array(found)

    def sweep(potential: np.ndarray, voltage: float) -> np.ndarray:
        positive, negative = drift(potential)
        load = positive - negative + (positive + negative) * potential
        load[0] += conductances[0] * voltage
        return diffuse(conductances, positive + negative, load)

    potential = np.zeros(cells)
    for time in times(45, step):
        potential = couple(partial(sweep, voltage=5 * np.sin(15 * time)), potential, time)
        ions = drift(potential)
    return potential


@sequence(1e-7)
def rolling_contact(couple: Couple) -> np.ndarray:
    """Uzawa's iteration for the pressure under a rough roller on an elastic layer."""
    x = np.linspace(-1, 1, 90)
    compliance = toeplitz(1 / (1 + 0.7 * np.arange(90)) ** 1.5)

    def sweep(pressure: np.ndarray, gap: np.ndarray) -> np.ndarray:
        return np.maximum(pressure - 0.2 * (gap + compliance @ pressure), 0)

    pressure = np.zeros(90)
    for time in times(40, 0.015):
        gap = (x + 0.3 - time) ** 2 - 0.2 + 0.01 * np.sin(20 * x)
        pressure = couple(partial(sweep, gap=gap), pressure, time)
    return pressure


@sequence()
def traffic(couple: Couple) -> np.ndarray:
    """Drivers choose among routes by the delays that they cause. A road closes, and opens again."""
    random = np.random.default_rng(2)
    routes = 1.0 * (random.random((30, 5, 60)) < 0.1)
    free, trips = random.uniform(1, 2, 60), random.uniform(0.5, 1.5, (30, 1))
    capacities = 0.5 + np.einsum("pr,prl->l", trips / 5 + np.zeros(5), routes)

    def sweep(flows: np.ndarray, demand: float, capacity: np.ndarray) -> np.ndarray:
        delays = free * (1 + 0.15 * (flows / capacity) ** 4)
        return np.einsum("pr,prl->l", demand * trips * softmax(-routes @ delays, 1), routes)

    flows = capacities / 2
    for n, time in enumerate(times(48, 0.5)):
        capacity = capacities * np.where((np.arange(60) == 7) & (20 <= n < 30), 0.3, 1)
        demand = 1.6 + 0.8 * np.sin(time / 2)
        flows = couple(partial(sweep, demand=demand, capacity=capacity), flows, time)
    return flows


@sequence()
def chemotaxis(couple: Couple) -> np.ndarray:
    """Cells and their signal in turn, with time steps of uneven length."""
    cells, random = 120, np.random.default_rng(3)
    x, closed = np.linspace(0, 1, cells), np.pad(np.full(cells - 1, cells**2.0), 1)

    def sweep(density: np.ndarray, last: np.ndarray, step: float) -> np.ndarray:
        weights = np.exp(4 * diffuse(0.03 * closed, 1.0, density))
        conductances = 0.1 * step * closed * np.pad(np.sqrt(weights[1:] * weights[:-1]), 1)
        return weights * diffuse(conductances, weights, last)

    density, time = 0.6 + 0.05 * np.cos(np.pi * x) + 0.1 * np.cos(2 * np.pi * x), 0.0
    for step in random.uniform(0.04, 0.12, 40):
        time += step
        density = couple(partial(sweep, last=density, step=step), density, time)
    return density


@sequence()
def battery(couple: Couple) -> np.ndarray:
    """The reaction and the potential through a porous electrode in turn, under current pulses."""
    cells, charge = 60, np.full(60, 0.8)
    depth = np.linspace(0, 1, cells)
    resistance = np.minimum(depth[:, None], depth) / cells

    def sweep(reaction: np.ndarray, current: float) -> np.ndarray:
        drive = 3 * (charge - 0.5) - 4 * resistance @ reaction
        rates = np.sqrt(charge * (1 - charge)) * np.exp([drive, -drive])
        forth, back = rates.mean(1)
        factor = (current + np.sqrt(current**2 + 4 * forth * back)) / (2 * forth)
        return factor * rates[0] - rates[1] / factor

    reaction = np.zeros(cells)
    for n, time in enumerate(times(48, 0.002)):
        reaction = couple(partial(sweep, current=(3.0, 1.0, 2.0)[n // 8 % 3]), reaction, time)
        charge -= 0.002 * reaction
    return reaction
