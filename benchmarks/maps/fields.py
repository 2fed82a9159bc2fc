"""Finite-difference problems on the unit square, and a partitioned coupling."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_banded
from scipy.sparse.linalg import splu

from .common import FixedPoint


class Grid:
    """n × n inner points, with zero on the boundary."""

    def __init__(self, n: int = 24) -> None:
        self.n, self.size, self.h = n, n * n, 1 / (n + 1)
        edge = (sp.eye(n + 1, n) - sp.eye(n + 1, n, -1)) / self.h
        centred, identity = (sp.eye(n, n, 1) - sp.eye(n, n, -1)) / (2 * self.h), sp.eye(n)
        self.gradient = sp.vstack([sp.kron(identity, edge), sp.kron(edge, identity)]).tocsr()
        self.to_edges = abs(self.gradient) * self.h / 2
        self.dx, self.dy = sp.kron(identity, centred).tocsr(), sp.kron(centred, identity).tocsr()
        self.laplacian = self.diffusion(np.ones(self.gradient.shape[0]))
        self.x = np.tile(np.arange(1, n + 1) * self.h, n)

    def diffusion(self, coefficient: np.ndarray) -> sp.spmatrix:
        """−div(a grad ·), for a on the edges."""
        return self.gradient.T @ sp.diags(coefficient) @ self.gradient

    def solve(self, matrix: sp.spmatrix, load: np.ndarray) -> np.ndarray:
        bands = matrix.todia()
        packed = np.zeros((2 * self.n + 1, self.size))
        packed[self.n - bands.offsets, : bands.data.shape[1]] = bands.data
        return solve_banded((self.n, self.n), packed, load)


def bratu(load: float) -> FixedPoint:
    """−Δu = λ exp(u), with the source lagged. The fold is near λ = 6.81."""
    grid = Grid(32)
    inverse = splu(grid.laplacian.tocsc())
    return lambda u: inverse.solve(load * np.exp(u)), np.zeros(grid.size)


def nonlinear_diffusion(contrast: float) -> FixedPoint:
    """−div(exp(c tanh u) ∇u) = f: the coefficient spans orders of magnitude, as in dry soil."""
    grid = Grid()
    load = np.full(grid.size, 10 * np.exp(contrast / 2))

    def g(u: np.ndarray) -> np.ndarray:
        return grid.solve(grid.diffusion(grid.to_edges @ np.exp(contrast * np.tanh(u)) + 1), load)

    return g, np.zeros(grid.size)


def jacobi(peclet: float, shift: float) -> FixedPoint:
    """Jacobi sweeps for −Δu + Pe u_x − s u = 1. They diverge once s passes 2π²."""
    grid = Grid()
    matrix = (grid.laplacian + peclet * grid.dx - shift * sp.eye(grid.size)).tocsr()
    diagonal = matrix.diagonal()
    return lambda u: u + (1 + grid.x - matrix @ u) / diagonal, np.zeros(grid.size)


def bingham_duct(yield_stress: float, smoothing: float) -> FixedPoint:
    """Axial flow of a regularised Bingham fluid, with the viscosity lagged."""
    grid = Grid()

    def g(u: np.ndarray) -> np.ndarray:
        slope = grid.gradient @ u
        across = grid.to_edges @ np.column_stack([grid.dy @ u, grid.dx @ u])
        half = len(slope) // 2
        squares = slope**2 + np.concatenate([across[:half, 0], across[half:, 1]]) ** 2
        viscosity = 1 + yield_stress / np.sqrt(squares + smoothing**2)
        return grid.solve(grid.diffusion(viscosity), np.ones(grid.size))

    return g, np.zeros(grid.size)


def porous_convection(rayleigh: float) -> FixedPoint:
    """Darcy flow in a box heated from the side: the stream function, and then the temperature."""
    grid = Grid()
    inverse = splu(grid.laplacian.tocsc())

    def g(excess: np.ndarray) -> np.ndarray:
        stream = inverse.solve(rayleigh * (grid.dx @ excess - 1))
        u, v = grid.dy @ stream, -(grid.dx @ stream)
        return grid.solve(grid.laplacian + sp.diags(u) @ grid.dx + sp.diags(v) @ grid.dy, u)

    return g, np.zeros(grid.size)


def flexible_tube(added_mass: float, time: float = 1.0) -> FixedPoint:
    """One time step of flow in a stiffening tube, by a Dirichlet–Neumann sweep on the wall.

    The sweep diverges when the fluid's added mass, here relative to the wall's, passes 1.
    """
    n = 100
    place = (np.arange(n) + 0.5) / n

    def g(wall: np.ndarray) -> np.ndarray:
        area = (1 + wall) ** 2
        flux = 0.02 * np.sin(time) - np.cumsum(area - 1) / n
        pressure = added_mass * 1.2 * np.cumsum((flux / area)[::-1])[::-1] / n
        pressure += 0.05 * np.exp(-50 * (place - 0.5 - 0.3 * np.sin(time)) ** 2)
        return np.arcsinh(3 * pressure) / 3

    return g, np.zeros(n)
