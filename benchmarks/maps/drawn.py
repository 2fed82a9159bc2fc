"""Families whose data are drawn from a seed. No rule was fitted to them."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve, solve_banded
from scipy.special import expit, logsumexp, softmax

from .common import FixedPoint
from .fields import Grid


def _second_difference(n: int) -> np.ndarray:
    return (n + 1) ** 2 * np.outer([-1.0, 2, -1], np.ones(n))


def _diagonal(values: np.ndarray) -> np.ndarray:
    return np.outer([0, 1, 0], values)


def recurrent_network(seed: int) -> FixedPoint:
    """The resting state of a layer whose gain is near 1."""
    random = np.random.default_rng(seed)
    weights = random.uniform(0.9, 1.25) * random.standard_normal((120, 120)) / 120**0.5
    bias = 0.6 * random.standard_normal(120)
    return lambda x: np.tanh(weights @ x + bias), np.zeros(120)


def rectified_network(seed: int) -> FixedPoint:
    """The same with kinks: a monotone operator, by forward–backward splitting."""
    random = np.random.default_rng(seed)
    root, skew = random.standard_normal((2, 80, 80)) / 80**0.5
    matrix = 10 ** random.uniform(-2, -1) * np.eye(80) + root.T @ root + 0.2 * (skew - skew.T)
    bias = random.standard_normal(80)
    return lambda x: np.maximum(x - 0.2 * (matrix @ x - bias), 0), np.zeros(80)


def robust_regression(seed: int) -> FixedPoint:
    """Iteratively reweighted least squares for a smoothed absolute error."""
    random = np.random.default_rng(seed)
    design = random.standard_normal((150, 25))
    data = design @ random.standard_normal(25) + random.standard_cauchy(150)
    smoothing = 10 ** random.uniform(-5, -2)

    def g(x: np.ndarray) -> np.ndarray:
        weighted = design.T / np.sqrt((design @ x - data) ** 2 + smoothing)
        return np.linalg.solve(weighted @ design, weighted @ data)

    return g, np.zeros(25)


def traffic_assignment(seed: int) -> FixedPoint:
    """Logit route choice on congested links. Plain iteration oscillates."""
    random = np.random.default_rng(seed)
    uses = random.random((6, 8, 30)) < 0.2
    free, capacity = random.uniform(1, 2, 30), random.uniform(0.8, 1.6, 30)
    sharpness = random.uniform(0.5, 3)

    def g(flow: np.ndarray) -> np.ndarray:
        costs = uses @ (free * (1 + 0.5 * (flow / capacity) ** 4))
        return np.einsum("or,orl->l", softmax(-sharpness * costs, axis=1), uses)

    return g, np.zeros(30)


def endemic_state(seed: int) -> FixedPoint:
    """An infection on a contact network, from a few cases. The healthy state repels."""
    random = np.random.default_rng(seed)
    contacts = random.exponential(1, (60, 60)) * (random.random((60, 60)) < 0.1)
    contacts = contacts + contacts.T
    contacts *= random.uniform(1.05, 2.5) / np.linalg.eigvalsh(contacts)[-1]
    return lambda p: 1 - 1 / (1 + contacts @ p), np.full(60, 10 ** random.uniform(-10, -2))


def belief_propagation(seed: int) -> FixedPoint:
    """Messages round a frustrated ring of spins, with chords."""
    random = np.random.default_rng(seed)
    links = np.triu(random.random((30, 30)) < 0.1, 2) | np.eye(30, k=1, dtype=bool)
    couplings = links * random.normal(0.25, 0.4, (30, 30))
    sources, targets = np.nonzero(couplings + couplings.T)
    strengths = np.tanh((couplings + couplings.T)[sources, targets])
    field = 0.1 * random.standard_normal(30)

    def g(messages: np.ndarray) -> np.ndarray:
        table = np.zeros((30, 30))
        table[sources, targets] = messages
        cavity = (field + table.sum(0))[sources] - table[targets, sources]
        return np.arctanh(strengths * np.tanh(cavity))

    return g, np.zeros(len(sources))


def soft_bellman(seed: int) -> FixedPoint:
    """Entropy-regularised value iteration on a sparse random decision process."""
    random = np.random.default_rng(seed)
    moves = random.dirichlet(np.full(70, 0.02), (70, 4))
    rewards, discount = random.standard_normal((70, 4)), 1 - 10 ** random.uniform(-2.5, -1.3)
    warmth = 10 ** random.uniform(-2, 0)
    return lambda v: warmth * logsumexp((rewards + discount * moves @ v) / warmth, 1), np.zeros(70)


def scatter_matrix(seed: int) -> FixedPoint:
    """Tyler's estimate from barely more samples than dimensions. It must stay definite."""
    random = np.random.default_rng(seed)
    samples = random.standard_t(2, (int(random.integers(12, 20)), 10)) * random.uniform(0.3, 3, 10)

    def g(entries: np.ndarray) -> np.ndarray:
        factor = cho_factor(entries.reshape(10, 10))
        distances = (samples * cho_solve(factor, samples.T).T).sum(1)
        scatter = samples.T / distances @ samples
        return (10 * scatter / scatter.trace()).ravel()

    return g, np.eye(10).ravel()


def gummel_junction(seed: int) -> FixedPoint:
    """Poisson–Boltzmann with a fixed screening in the operator, and random doping."""
    random = np.random.default_rng(seed)
    doping = np.repeat(random.uniform(-40, 40, 5), 20)
    bands = 10 ** random.uniform(-3, -2) * _second_difference(100) + _diagonal(np.full(100, 30.0))
    return lambda u: solve_banded((1, 1), bands, 30 * u - 2 * np.sinh(u) + doping), np.zeros(100)


def gene_switch(seed: int) -> FixedPoint:
    """Genes that repress each other have many steady states. It starts near the even one."""
    random = np.random.default_rng(seed)
    weights = random.standard_normal((12, 12))
    weights = 1.5 * (weights + weights.T) * (1 - np.eye(12))
    bias, spread = -weights.sum(1) / 2, 10 ** random.uniform(-8, -1)
    return (
        lambda x: x + 0.3 * (expit(weights @ x + bias) - x),
        0.5 + spread * random.standard_normal(12),
    )


def catalyst_pellet(seed: int) -> FixedPoint:
    """Langmuir–Hinshelwood kinetics, lagged. The concentration nearly vanishes inside."""
    random = np.random.default_rng(seed)
    rate, inhibition = 10 ** random.uniform(2.5, 4), random.uniform(5, 30)
    bands, wall = _second_difference(80), 81**2 * (np.eye(80)[0] + np.eye(80)[-1])

    def g(c: np.ndarray) -> np.ndarray:
        return solve_banded((1, 1), bands + _diagonal(rate / (1 + inhibition * c) ** 2), wall)

    return g, np.ones(80)


def conjugate_heat(seed: int) -> FixedPoint:
    """Dirichlet–Neumann sweeps between a gas and a radiating wall. They expand unless damped."""
    random = np.random.default_rng(seed)
    waves = np.linalg.qr(random.standard_normal((40, 40)))[0]
    ratios = np.geomspace(0.2, 10 ** random.uniform(0.3, 1.3), 40)
    response, load = waves * ratios @ waves.T, random.uniform(0.5, 1.5, 40)
    return lambda T: load - response @ (T - 1 + 0.1 * (T**4 - 1)), np.ones(40)


def deblurring(seed: int) -> FixedPoint:
    """Richardson and Lucy's iteration, with a prior. An entry at zero could never leave it."""
    random = np.random.default_rng(seed)
    places = np.arange(50)
    blur = np.exp(-(((places[:, None] - places) / random.uniform(1, 2.5)) ** 2))
    counts = random.poisson(blur @ (40 * random.random(50) ** 4 + 1))
    prior = 10 ** random.uniform(-2, -1)
    return lambda x: (x * (counts / (blur @ x) @ blur) + prior) / (blur.sum(0) + prior), np.ones(50)


def geometric_median(seed: int) -> FixedPoint:
    """Weiszfeld's iteration for several facilities that are tied together."""
    random = np.random.default_rng(seed)
    clients, tie = random.standard_normal((8, 6, 2)) * [3, 0.5], random.uniform(0.5, 3)

    def g(entries: np.ndarray) -> np.ndarray:
        places = entries.reshape(8, 1, 2)
        others = np.concatenate([clients, np.roll(places, 1, 0), np.roll(places, -1, 0)], 1)
        pulls = np.array([1] * 6 + [tie] * 2) / np.sqrt(((others - places) ** 2).sum(2) + 1e-3)
        return ((pulls[..., None] * others).sum(1) / pulls.sum(1)[:, None]).ravel()

    return g, clients.mean(1).ravel()


def shear_thickening(seed: int) -> FixedPoint:
    """A lagged viscosity that rises steeply with the shear. Plain iteration blows up."""
    random = np.random.default_rng(seed)
    power, load = random.uniform(1.5, 3), 10 ** random.uniform(0, 2) * random.uniform(0, 2, 60)

    def g(u: np.ndarray) -> np.ndarray:
        viscosity = 61**2 * (0.05 + abs(61 * np.diff(u, prepend=0, append=0)) ** power)
        bands = np.array([-viscosity[:-1], viscosity[:-1] + viscosity[1:], -viscosity[1:]])
        return solve_banded((1, 1), bands, load)

    return g, np.zeros(60)


def forced_vortices(seed: int) -> FixedPoint:
    """Oseen's iteration for a stirred layer of fluid, well past where it converges."""
    random, grid = np.random.default_rng(seed), Grid(14)
    stirring = 10 ** random.uniform(5.2, 5.9) * random.standard_normal(grid.size)

    def g(vorticity: np.ndarray) -> np.ndarray:
        stream = grid.solve(grid.laplacian, vorticity)
        wind = sp.diags(grid.dy @ stream) @ grid.dx - sp.diags(grid.dx @ stream) @ grid.dy
        return grid.solve(grid.laplacian + wind, stirring)

    return g, np.zeros(grid.size)


def pipe_network(seed: int) -> FixedPoint:
    """Squared pressures in gas pipes, with lagged friction. They must stay positive."""
    random = np.random.default_rng(seed)
    ends = [(random.integers(node), node) for node in range(1, 30)]
    ends += [tuple(random.choice(30, 2, replace=False)) for _ in range(12)]
    incidence = np.array([np.eye(30)[one] - np.eye(30)[other] for one, other in ends])
    bores, demand = 10 ** random.uniform(0, 1.5, len(ends)), random.uniform(0, 0.3, 29)

    def g(pressures: np.ndarray) -> np.ndarray:
        drops = incidence @ np.append(10, pressures) ** 2
        matrix = incidence.T * (bores / (drops**2 + 1e-8) ** 0.25) @ incidence
        return np.sqrt(np.linalg.solve(matrix[1:, 1:], -demand - 100 * matrix[1:, 0]))

    return g, random.uniform(9, 10, 29)


def charge_sloshing(seed: int) -> FixedPoint:
    """A cold tight-binding chain with a long-range repulsion. Its levels fill abruptly."""
    random, sites = np.random.default_rng(seed), np.arange(30)
    hopping = np.diag(random.standard_normal(30)) - np.eye(30, k=1) - np.eye(30, k=-1)
    repulsion = random.uniform(2, 8) / np.sqrt(1 + (sites[:, None] - sites) ** 2 / 4)
    coldness = 10 ** random.uniform(1, 2)

    def g(density: np.ndarray) -> np.ndarray:
        levels, states = np.linalg.eigh(hopping + np.diag(repulsion @ (density - 0.5)))
        return states**2 @ expit(-coldness * levels)

    return g, np.full(30, 0.5)
