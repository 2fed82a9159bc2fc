"""The history and the filters against dense oracles, on random sequences of operations."""

import literal
import numpy as np
import pytest

from snes_aa.core.inner_product import InnerProduct
from snes_aa.core.point import Point
from snes_aa.core.space import Space
from snes_aa.methods.anderson import filters
from snes_aa.methods.anderson.history import History
from snes_aa.options import Settings

hypothesis = pytest.importorskip("hypothesis")
st = hypothesis.strategies
seeded = hypothesis.settings(max_examples=150, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)
operations = st.tuples(
    st.sampled_from(["new", "new", "new", "near", "repeat", "combination", "drop", "clear"]),
    st.integers(0, 8),
)


@seeded
@hypothesis.given(
    seed=seeds,
    n=st.integers(1, 30),
    limit=st.integers(1, 8),
    kind=st.sampled_from(["l2", "weights", "matrix", "seminorm"]),
    scale=st.sampled_from([1.0, 1e-140, 1e140]),
    sine=st.sampled_from([1e-4, 0.1, 0.6]),
    steps=st.lists(operations, min_size=10, max_size=50),
)
def test_history_matches_dense_columns(seed, n, limit, kind, scale, sine, steps):
    random = np.random.default_rng(seed)
    root = np.diag(random.uniform(0.1, 1, n) if kind != "l2" else np.ones(n))
    product = InnerProduct(Space(n), np.diag(root) ** 2 if kind == "weights" else None)
    if kind in ("matrix", "seminorm"):
        root = root @ np.linalg.qr(random.standard_normal((n, n)))[0]
        root = root[: (n + 1) // 2] if kind == "seminorm" else root
        product = InnerProduct(Space(n), np.diag(root.T @ root), (root.T @ root).dot)
    history = History(product, limit, 0.5, True)
    last, columns = None, []
    for operation, depth in steps:
        if operation == "drop":
            kept = [j for j in range(len(columns)) if random.random() < 0.6]
            history.keep(kept)
            columns = [columns[j] for j in kept]
        elif operation == "clear":
            history.clear()
            last, columns = None, []
        x, w = scale * random.standard_normal((2, n))
        if last and operation in ("near", "repeat"):
            w = last.w + 1e-4 * w * (operation == "near")
        elif columns and operation == "combination":
            w = last.w + sum(random.standard_normal() * f for _, f in columns)
        point = Point(x, w)
        measured = history.measure(point, last)
        if last:
            history.push(point, measured)
            columns = [(x - last.x, w - last.w), *columns][:limit]
        else:
            history.set_target(measured)
        last = point
        assert point.norm == pytest.approx(np.linalg.norm(root @ w), rel=1e-9)
        if not (m := min(depth, len(columns))):
            continue

        E, F = (np.array([column[i] for column in columns[:m]]).T for i in (0, 1))
        fit = filters.fit(history.window(m), Settings(safeguard=sine))
        assert fit.columns == literal.safeguard(root @ F / scale, sine)
        E, F = E[:, fit.columns], F[:, fit.columns]
        gamma = np.linalg.lstsq(root @ F, root @ w, rcond=None)[0]
        result, expected = np.empty(n), x - E @ gamma + 0.8 * (w - F @ gamma)
        history.combine(point, fit.columns, fit.gamma, 0.8, result)
        np.testing.assert_allclose(result, expected, atol=1e-5 * abs(expected).max())
        gain = np.linalg.norm(root @ (w - F @ gamma)) / point.norm
        assert fit.gain == pytest.approx(gain, abs=1e-6)


@seeded
@hypothesis.given(
    seed=seeds, m=st.integers(1, 10), sine=st.floats(0.05, 0.95), digits=st.floats(0.1, 10)
)
def test_length_filter_bounds_the_condition_number(seed, m, sine, digits):
    random = np.random.default_rng(seed)
    vectors = random.standard_normal((12, m + 1)) + 2 * random.standard_normal((12, 1))
    vectors /= np.linalg.norm(vectors, axis=0)
    # The bound assumes that older columns are no shorter, as in a converging iteration.
    lengths = 10 ** np.cumsum(random.uniform(0, 1.5, m))
    window = filters.Window(vectors, list(lengths), [1e-15] * m, 1.0)
    fit = filters.fit(window, Settings(safeguard=sine, length_filter=10**digits))
    assert fit.columns[0] == 0
    assert np.linalg.cond((vectors[:, :m] * lengths)[:, fit.columns]) <= 10**digits * (1 + 1e-9)

    allowed = literal.length_filter(vectors[:, :m] * lengths, sine, 10**digits)
    assert filters.length_filter(window, sine, 10**digits) == allowed
