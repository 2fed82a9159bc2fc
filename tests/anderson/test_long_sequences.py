"""Over hundreds of solves, the history's rounding must not build up."""

import literal
import numpy as np
import pytest

import snes_aa
from snes_aa.core.inner_product import InnerProduct
from snes_aa.core.point import Point
from snes_aa.core.space import Space
from snes_aa.methods.anderson import filters
from snes_aa.methods.anderson.history import History
from snes_aa.options import Settings

N, SOLVES, BETA = 48, 200, 0.5
PLACES = np.linspace(0, 1, N)
FILTERS = {
    "safeguard": {"safeguard": 0.1},
    "safeguard, for good": {"safeguard": 1e-3, "drop": "forever"},
    "length": {"safeguard": 0.3, "length_filter": 1e8},
    "condition": {"safeguard": 1e-3, "condition_filter": 1e7},
    "svd": {"safeguard": 0.0, "svd_tol": 1e-4},
}
PRODUCTS = ("l2", "complex", "weights", "some weights zero", "matrix", "seminorm", "gradient")


def time_steps(random, factor=1.0):
    """The sweep of an implicit step, given the last solution and the step's number. Its kernel
    smooths, so that each new column lies close to the span of those before."""
    kernel = np.exp(-random.uniform(5, 10) * abs(PLACES[:, None] - PLACES))
    kernel = factor * random.uniform(0.6, 0.9) * kernel / kernel.sum(1).max()
    speed, waves = random.uniform(0.1, 0.2), random.uniform(3, 5) * PLACES
    return lambda x, old, k: kernel @ x - (x + x**3 / 20) / 2 + old / 4 + np.sin(speed * k + waves)


def inner_product(kind, random):
    """And the matrix R for which its norm is ‖R v‖₂."""
    space, sizes = Space(N, complex if kind == "complex" else float), random.uniform(0.1, 1, N)
    if kind in ("l2", "complex"):
        return InnerProduct(space), np.eye(N)
    if "weights" in kind:
        sizes[::3] *= kind == "weights"
        return InnerProduct(space, sizes**2), np.diag(sizes)
    root = sizes[:, None] * np.linalg.qr(random.standard_normal((N, N)))[0]
    root = {"matrix": root, "seminorm": root[N // 3 :], "gradient": np.diff(np.eye(N), axis=0)}[
        kind
    ]
    return InnerProduct(space, np.diag(root.T @ root), (root.T @ root).dot), root


def dense_choice(F, settings, margin):
    """The columns that the filters keep, if all thresholds are stricter by this factor."""
    if settings.length_filter:
        F = F[:, : literal.length_filter(F, settings.safeguard, settings.length_filter / margin)]
    return literal.filtered(F, settings.safeguard * margin, settings.condition_filter / margin)


def check_step(history, point, columns, root, settings):
    """Returns the next iterate, and the columns that were used."""
    E, F = (np.array([column[i] for column in columns]).T for i in (0, 1))
    window, images = history.window(len(columns)), root @ np.column_stack((F, point.w))
    units = images / np.linalg.norm(images, axis=0)
    cosines = window.vectors.conj().T @ window.vectors
    assert abs(cosines - units.conj().T @ units).max() < 1e-7

    steps, secants = root @ E, history.secants(window, history.products)
    held = np.column_stack((secants.ee, secants.ef, secants.ew)) * point.norm**2
    others = np.column_stack((steps, images))
    lengths = np.outer(np.linalg.norm(steps, axis=0), np.linalg.norm(others, axis=0))
    assert abs((held - steps.conj().T @ others) / lengths).max() < 1e-6

    fit, w = filters.fit(window, settings), images[:, -1]
    if settings.safeguard:
        choices = (dense_choice(images[:, :-1], settings, margin) for margin in (1, 0.9, 1.1))
        assert fit.columns in choices
    kept = images[:, fit.columns]
    gamma = np.linalg.lstsq(kept, w, rcond=settings.svd_tol or 1e-15)[0]
    least, reached = (np.linalg.norm(w - kept @ g) / point.norm for g in (gamma, fit.gamma))
    assert (reached, fit.gain) == pytest.approx((least, least), abs=1e-3)

    x = np.empty_like(point.x)
    history.combine(point, fit.columns, fit.gamma, BETA, x)
    terms = (E + BETA * F)[:, fit.columns] * fit.gamma
    assert abs(x - point.x - BETA * point.w + terms.sum(1)).max() < 1e-12 * (1 + abs(terms).max())
    return x, fit.columns


@pytest.mark.parametrize("kind", PRODUCTS)
@pytest.mark.parametrize("name", FILTERS)
def test_each_step_is_the_dense_algorithms(name, kind):
    random = np.random.default_rng([list(FILTERS).index(name), PRODUCTS.index(kind)])
    settings, (product, root) = Settings(**FILTERS[name]), inner_product(kind, random)
    sweep = time_steps(random, 0.8 + 0.6j if kind == "complex" else 1.0)
    limit, reuse = random.integers(16, 25), random.integers(3, 7)
    history = History(product, limit, BETA, beta_varies=False, has_model=True)
    x, columns, restarts = np.zeros(N, product.space.dtype), [], 0
    for solve in range(SOLVES):
        history.next_solve(reuse)
        old, last, columns = x, None, [c for c in columns if c[2] >= solve - reuse]
        for _ in range(random.integers(3, 8)):
            point = Point(x, sweep(x, old, solve) - x)
            measured = history.measure(point, last)
            if last:
                history.push(point, measured)
                columns = [(x - last.x, point.w - last.w, solve), *columns][:limit]
            else:
                history.set_target(measured)
            if columns and not history.columns:
                columns, restarts = [], restarts + 1
            last, x = point, x + BETA * point.w
            if columns:
                x, kept = check_step(history, point, columns, root, settings)
                if settings.drop == "forever":
                    history.keep(kept)
                    columns = [columns[j] for j in kept]
        history.free(reuse)
    # Only a matrix with null vectors may spoil a history.
    assert restarts <= SOLVES // 4 * (kind in ("seminorm", "gradient"))


@pytest.mark.parametrize("has_drifted", [False, True])
def test_a_history_that_has_drifted_is_dropped_at_its_next_compression(has_drifted):
    history, random = History(InnerProduct(Space(N)), 3, BETA, False), np.random.default_rng(0)
    last, lengths = None, []
    for k in range(9):
        # Each column is so like the last that it needs every row.
        point = Point(random.standard_normal(N), k + 1e-5 * random.standard_normal(N))
        if k == 7 and has_drifted:
            history.basis.gram *= 4
        measured = history.measure(point, last)
        history.push(point, measured) if last else history.set_target(measured)
        last, lengths = point, [*lengths, len(history)]
    assert lengths[6:] == ([3, 1, 2] if has_drifted else [3, 3, 3])
    rows = history.basis.vectors.data[: history.basis.size]
    np.testing.assert_allclose(history.basis.gram.diagonal()[: len(rows)], (rows**2).sum(1))


@pytest.mark.parametrize("reuse", [1, 3])
@pytest.mark.parametrize("preset", [None, "plain"])
def test_a_steppers_late_solves_are_as_good_as_its_early_ones(preset, reuse):
    sweep, x, rises = time_steps(np.random.default_rng(reuse)), np.zeros(N), []
    stepper = snes_aa.Stepper(1e-10, reuse=reuse, preset=preset, depth=30)
    for solve in range(SOLVES):
        old = x
        stepper.reset()
        while not stepper.converged:
            x = stepper.step(x, sweep(x, old, solve))
            assert len(stepper.history) < 30
        x, norms = stepper.solution, [record.residual_norm for record in stepper.history]
        rises.append(max(norms / np.minimum.accumulate(norms)))
        assert np.linalg.norm(sweep(x, old, solve) - x) < 1e-9 * np.linalg.norm(x)
    assert max(rises) < 10
