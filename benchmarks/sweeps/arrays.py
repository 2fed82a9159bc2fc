"""Sequences in NumPy, on which the rules of reuse auto were fitted."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import splu

from ..maps.fields import Grid
from .sequence import Couple, diffuse, on_faces, sequence, times


@sequence(1e-7)
def artery(couple: Couple) -> np.ndarray:
    """A pulse in an elastic tube. The fluid gets the wall's areas, and gives back its pressure."""
    cells, step = 80, 0.02
    area, flux = np.ones(cells), np.zeros(cells + 1)

    def fluid(new: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        inflow = 0.15 * np.sin(np.pi * time / 0.8) ** 2
        fluxes = inflow - np.append(0, np.cumsum(new - area)) / (cells * step)
        speeds = fluxes / on_faces(new)
        drop = (fluxes - flux) / (cells * step) + np.gradient(fluxes * speeds) + speeds / cells
        return np.cumsum((drop / on_faces(new))[:0:-1])[::-1] + 4 * fluxes[-1], fluxes

    def sweep(change: np.ndarray, time: float) -> np.ndarray:
        strain = fluid(1 + change, time)[0] / 20
        return diffuse(np.pad(np.full(cells - 1, 2.0), 1), 1.0, strain)

    change = np.zeros(cells)
    for time in times(50, step):
        change = couple(partial(sweep, time=time), change, time)
        flux, area = fluid(1 + change, time)[1], 1 + change
    return change


@sequence(1e-7)
def soil(couple: Couple) -> np.ndarray:
    """Richards' equation by Celia's modified Picard iteration, under showers that come and go."""
    cells, step, head = 100, 0.02, np.full(100, -2.0)

    def saturation(h: np.ndarray) -> np.ndarray:
        return (1 + np.minimum(h, 0) ** 2) ** -0.5

    def sweep(h: np.ndarray, last: np.ndarray, rain: float) -> np.ndarray:
        s = saturation(h)
        capacity = (1e-3 - np.minimum(h, 0) * s**3) * 0.3 / (cells * step)
        conductivity = on_faces(np.sqrt(s) * (1 - np.sqrt(1 - s**2)) ** 2)
        fluxes = conductivity * (1 - cells / 4 * np.diff(h, prepend=h[0], append=h[-1]))
        fluxes[0] = rain
        conductivity[[0, -1]] = 0
        stored = 0.3 * (s - saturation(last) + 1e-3 * (h - last)) / (cells * step)
        return h + diffuse(cells / 4 * conductivity, capacity, -np.diff(fluxes) / 4 - stored)

    for n, time in enumerate(times(45, step)):
        rain = 0.5 if n % 25 < 15 else 0.0
        head = couple(partial(sweep, last=head, rain=rain), head, time)
    return head


@sequence()
def radiation(couple: Couple) -> np.ndarray:
    """A Marshak wave: radiation diffuses and heats the matter, whose opacity then falls."""
    cells, step = 120, 0.02
    temperature, energy = np.full(cells, 0.3), np.full(cells, 0.3**4)

    def radiate(T: np.ndarray) -> np.ndarray:
        opacity, load = T**-3.0, energy / step
        conductances = cells**2 / (3 * on_faces(opacity))
        conductances[-1] = 0
        load[0] += conductances[0]
        return diffuse(conductances, 1 / step + 10 * opacity, load + 10 * opacity * T**4)

    def sweep(T: np.ndarray, last: np.ndarray) -> np.ndarray:
        rate = 10 * step * T**-3.0
        return (last + rate * (radiate(T) + 3 * T**4)) / (1 + 4 * rate * T**3)

    for time in times(40, step):
        temperature = couple(partial(sweep, last=temperature), temperature, time)
        energy = radiate(temperature)
    return temperature


@sequence(1e-7)
def iron(couple: Couple) -> np.ndarray:
    """Eddy currents in a sheet that saturates in each half of a cycle. The reluctivity lags."""
    cells, step, potential = 100, 1 / 20, np.zeros(100)

    def sweep(a: np.ndarray, last: np.ndarray, flux: float) -> np.ndarray:
        field = cells * np.diff(a, prepend=0, append=flux)
        conductances = cells**2 * (1 + 3 * field**4 / (1 + 0.05 * field**4))
        load = 20 * last / step
        load[-1] += conductances[-1] * flux
        return diffuse(conductances, 20 / step, load)

    for time in times(40, step):
        flux = 1.2 * np.sin(2 * np.pi * time)
        potential = couple(partial(sweep, last=potential, flux=flux), potential, time)
    return potential


@sequence()
def electrons(couple: Couple) -> np.ndarray:
    """A self-consistent field at each step of molecular dynamics, in a chain of vibrating ions."""
    x, sites = np.linspace(0, 24, 160), np.arange(2.5, 23, 2.7)
    h = x[1]
    kernel = h / np.sqrt(1 + (x[:, None] - x) ** 2)

    def sweep(density: np.ndarray, ions: np.ndarray) -> np.ndarray:
        external = -(1 / np.sqrt(1 + (x[:, None] - ions) ** 2)).sum(1)
        diagonal, beside = 1 / h**2 + external + kernel @ density, np.full(159, -0.5 / h**2)
        orbitals = eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, 7))[1]
        return (orbitals**2).sum(1) / h

    density, rates = np.full(160, 1 / 3), np.linspace(0.8, 1.9, 8)
    for time in times(50, 0.15):
        density = couple(partial(sweep, ions=sites + 0.3 * np.sin(rates * time)), density, time)
    return density


@sequence(1e-7)
def dipoles(couple: Couple) -> np.ndarray:
    """The induced dipoles of a polarisable force field, by Jacobi's iteration."""
    random = np.random.default_rng(0)
    sites = np.indices((4, 4, 4)).reshape(3, -1).T
    rates, phases = random.uniform(1, 3, (64, 3)), random.uniform(0, 7, (64, 3))
    charges, moments = (-1.0) ** sites.sum(1), np.zeros(192)

    def sweep(p: np.ndarray, apart: np.ndarray) -> np.ndarray:
        distances = np.linalg.norm(apart, axis=2) + np.diag(np.full(64, np.inf))
        p = p.reshape(64, 3)
        along = charges / distances**3 + 3 * (apart * p).sum(2) / distances**5
        return 0.13 * ((along[..., None] * apart).sum(1) - distances**-3.0 @ p).ravel()

    for time in times(50, 0.08):
        places = sites + 0.1 * np.sin(rates * time + phases)
        moments = couple(partial(sweep, apart=places[:, None] - places), moments, time)
    return moments


@sequence(1e-7)
def freezing(couple: Couple) -> np.ndarray:
    """Stefan's problem with the latent heat lagged, which has a kink in each cell."""
    cells, step, temperature = 80, 0.004, np.full(80, 0.3)
    conductances = np.append(np.full(cells, cells**2 * step), 0)

    def liquid(T: np.ndarray) -> np.ndarray:
        return np.clip(1 + T / 0.1, 0, 1)

    def sweep(T: np.ndarray, last: np.ndarray, wall: float) -> np.ndarray:
        load = last + 5 * T - liquid(T) + liquid(last)
        load[0] += conductances[0] * wall
        return diffuse(conductances, 6.0, load)

    for time in times(40, step):
        wall = -1 - 0.3 * np.sin(40 * time)
        temperature = couple(partial(sweep, last=temperature, wall=wall), temperature, time)
    return temperature


@sequence()
def reactor(couple: Couple) -> np.ndarray:
    """Neutronics and heat transfer in turn, as the fuel burns up and a rod moves by notches."""
    cells = 100
    z, conductances = np.linspace(0, 1, cells), np.full(cells + 1, 0.004 * cells**2)
    power, burnup = np.ones(cells), np.zeros(cells)

    def sweep(p: np.ndarray, rod: float) -> np.ndarray:
        fuel = np.sqrt(1 + np.cumsum(p) / cells + 0.8 * p)
        absorption = 0.25 * fuel + burnup + 0.1 / (1 + np.exp(30 * (rod - z)))
        diagonal, beside = 2 * conductances[1:] + absorption, -conductances[2:]
        mode = eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[1][:, 0]
        return mode / mode.mean()

    for n, time in enumerate(times(45, 1.0)):
        power = couple(partial(sweep, rod=0.5 + 0.1 * (n // 12)), power, time)
        burnup += 0.003 * power
    return power


@sequence(1e-9)
def soliton(couple: Couple) -> np.ndarray:
    """The midpoint rule for the cubic Schrödinger equation, with the nonlinear term lagged."""
    x, step = np.linspace(-16, 16, 128, endpoint=False), 0.08
    squares = (2 * np.pi * np.fft.fftfreq(128, 0.25)) ** 2

    def sweep(new: np.ndarray, last: np.ndarray) -> np.ndarray:
        middle = (new.view(complex) + (old := last.view(complex))) / 2
        load = np.fft.fft(old + 1j * step * abs(middle) ** 2 * middle)
        return (2 * np.fft.ifft(load / (1 + 0.5j * step * squares)) - old).view(float)

    wave = (1.5 * np.exp(0.5j * x) / np.cosh(1.5 * (x + 4))).view(float)
    for time in times(50, step):
        wave = couple(partial(sweep, last=wave), wave, time)
    return wave


@sequence()
def jumping_loads(couple: Couple) -> np.ndarray:
    """Nonlinear diffusion, with sources that are drawn afresh every few steps."""
    grid, random = Grid(16), np.random.default_rng(1)
    mass, u = 50 * sp.eye(grid.size), np.zeros(grid.size)

    def sweep(u: np.ndarray, load: np.ndarray) -> np.ndarray:
        return grid.solve(mass + grid.diffusion(1 + 2 * (grid.to_edges @ u) ** 2), load)

    for n, time in enumerate(times(40, 0.02)):
        if not n or random.random() < 0.4:
            x, y, strength = random.uniform(0.2, 0.8, 3)
            source = (
                900
                * strength
                * np.exp(-15 * ((grid.x - x) ** 2 + (grid.x.reshape(16, 16).T.ravel() - y) ** 2))
            )
        u = couple(partial(sweep, load=mass @ u + source), u, time)
    return u


@sequence()
def porous_plume(couple: Couple) -> np.ndarray:
    """Darcy's flow and the heat that it carries, in turn, with time steps that grow."""
    n = 20
    h, one = 1 / (n + 1), sp.eye(n)
    second = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) / h**2
    first = sp.diags([-0.5, 0.5], [-1, 1], (n, n)) / h
    laplacian, by_x, by_y = sp.kronsum(second, second), sp.kron(one, first), sp.kron(first, one)
    x, y = (each.ravel() for each in np.meshgrid(*[h * np.arange(1, n + 1)] * 2))
    flow, source = splu(laplacian.tocsc()), 60 * np.exp(-40 * ((x - 0.4) ** 2 + (y - 0.2) ** 2))

    def sweep(T: np.ndarray, last: np.ndarray, step: float) -> np.ndarray:
        stream = flow.solve(500 * by_x @ T)
        carrying = sp.diags(by_y @ stream) @ by_x - sp.diags(by_x @ stream) @ by_y
        return splu((sp.eye(n * n) / step + laplacian + carrying).tocsc()).solve(
            last / step + source
        )

    temperature, time = np.zeros(n * n), 0.0
    for step in 1e-3 * 1.04 ** np.arange(35):
        time += step
        temperature = couple(partial(sweep, last=temperature, step=step), temperature, time)
    return temperature
