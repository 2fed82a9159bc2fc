"""Integral equations and self-consistent fields."""

import numpy as np
from scipy.fft import dst
from scipy.linalg import eigh_tridiagonal
from scipy.special import logsumexp

from .common import FixedPoint


def h_equation(c: float) -> FixedPoint:
    """Chandrasekhar's H-equation. Its Jacobian is singular at c = 1."""
    mu = (np.arange(256) + 0.5) / 256
    kernel = c / 512 * mu[:, None] / (mu[:, None] + mu)
    return lambda x: 1 / (1 - kernel @ x), np.ones(256)


def sinkhorn(blur: float) -> FixedPoint:
    """Entropic optimal transport between two densities on a line, in logarithms."""
    x = np.linspace(0, 1, 80)
    source, target = np.exp(-40 * (x - 0.3) ** 2) + 0.01, 1.2 + np.cos(9 * x)
    log_source, log_target = np.log(source / source.sum()), np.log(target / target.sum())
    log_kernel = -((x[:, None] - x) ** 2) / blur

    def g(f: np.ndarray) -> np.ndarray:
        other = log_target - logsumexp(log_kernel + f, axis=1)
        return log_source - logsumexp(log_kernel + other, axis=1)

    return g, np.zeros(80)


def hartree_scf(length: float) -> FixedPoint:
    """The density of a warm chain of atoms with a screened Coulomb field. Long chains slosh."""
    n, electrons = int(4 * length), length / 2
    x = (np.arange(n) + 0.5) / 4
    sites = np.arange(1, length, 2) + 0.3 * np.sin(np.arange(electrons) ** 2)
    ions = np.exp(-((x[:, None] - sites) ** 2)).sum(axis=1)
    ions *= 4 * electrons / ions.sum()
    coulomb = np.exp(-0.1 * abs(x[:, None] - x)) / 4

    def g(density: np.ndarray) -> np.ndarray:
        levels, states = eigh_tridiagonal(16 + coulomb @ (density - ions), np.full(n - 1, -8.0))
        low, high = levels[0] - 5, levels[-1]
        for _ in range(55):
            fermi = (low + high) / 2
            occupation = (1 - np.tanh((levels - fermi) / 0.2)) / 2
            low, high = (fermi, high) if occupation.sum() < electrons else (low, fermi)
        return 4 * states**2 @ occupation

    return g, ions.copy()


def hard_spheres(packing: float) -> FixedPoint:
    """The Ornstein–Zernike equation with the hypernetted-chain closure."""
    n, dr = 511, 0.02
    r, dk = dr * np.arange(1, n + 1), np.pi / (dr * (n + 1))
    k, density = dk * np.arange(1, n + 1), 6 * packing / np.pi

    def g(indirect: np.ndarray) -> np.ndarray:
        direct = np.where(r > 1, np.exp(indirect), 0) - 1 - indirect
        spectrum = 2 * np.pi * dr * dst(r * direct, 1) / k
        return (
            dk * dst(k * density * spectrum**2 / (1 - density * spectrum), 1) / (4 * np.pi**2 * r)
        )

    return g, np.zeros(n)
