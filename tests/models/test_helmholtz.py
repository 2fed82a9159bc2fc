import numpy as np
import pytest
from scipy.linalg import solve_banded

from firedrake_models import helmholtz
from firedrake_models.solving import sample


def values(result, n):
    return sample(result.solution, np.linspace(0, 10, n + 1)[:, None]) @ [1, 1j]


def finite_differences(k, eps, n=1000):
    """Damped Picard on complex second differences, with ghost points at both ends."""
    h, u = 10 / n, np.exp(1j * k * np.linspace(0, 10, n + 1))
    load = np.zeros(n + 1, complex)
    load[0] = 4j * k * h
    for _ in range(300):
        bands = np.ones((3, n + 1), complex)
        bands[1] = (k * h) ** 2 * (1 + eps * abs(u) ** 2) - 2
        bands[1, [0, -1]] += 2j * k * h
        bands[0, 1] = bands[2, -2] = 2
        u += 0.3 * (solve_banded((1, 1), bands, load) - u)
    return u


@pytest.mark.parallel
def test_against_finite_differences():
    np.testing.assert_allclose(
        values(helmholtz.solve(k0=2), 1000), finite_differences(2, 0.22), atol=1e-8
    )


@pytest.mark.parametrize(("k0", "transmittance"), [(2, 0.99532708), (9, 0.99429809)])
def test_transmittance_and_flux(k0, transmittance):
    result = helmholtz.solve(k0=k0)
    summary, u = result.summary, values(result, 1000)
    assert summary["converged"]
    assert summary["transmittance"] == pytest.approx(transmittance, abs=2e-8)
    assert summary["transmittance"] + summary["reflectance"] == pytest.approx(1, abs=1e-8)
    flux = (u[:-1].conj() * u[1:]).imag / (0.01 * k0)
    np.testing.assert_allclose(flux, transmittance, atol=1e-7)


@pytest.mark.parametrize("beta", [0.1, 0.3, 0.5, 1])
def test_damping_alone_fails_in_twice_the_steps_that_anderson_needs(beta):
    parameters = {"snes_aa_depth": 0, "snes_aa_beta": beta, "snes_max_it": 400}
    assert not helmholtz.solve(parameters=parameters).summary["converged"]


def test_second_order_in_the_linear_case():
    errors = [
        abs(
            values(helmholtz.solve(n, k0=2, eps=0), n) - np.exp(2j * np.linspace(0, 10, n + 1))
        ).max()
        for n in (200, 400, 800)
    ]
    np.testing.assert_allclose(np.log2(errors[:-1]) - np.log2(errors[1:]), 2, atol=0.02)
