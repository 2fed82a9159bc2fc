"""What people pass to fixed_point: dicts, nested tuples, pandas objects, and others' keywords."""

from collections import defaultdict, namedtuple

import numpy as np
import pytest

from snes_aa import Reason, SetupError, Stepper, fixed_point

DOTTIE = 0.7390851332151607
Flow = namedtuple("Flow", "u p")


def test_dicts_and_nested_tuples():
    def g(x):
        (u, p), heat = x["flow"], x["heat"]
        return {"heat": [heat[0] / 2 + p, np.cos(heat[1])], "flow": (np.cos(u), p / 2 + 1)}

    start = defaultdict(float, flow=Flow(np.zeros(3), 0), heat=(1, np.ones((2, 2))))
    x = fixed_point(g, start, 1e-12, fields="flow.u,flow.p,heat.0,heat.1").x
    assert type(x) is defaultdict and list(x) == ["flow", "heat"] and start["heat"][0] == 1
    found = [*x["flow"].u, x["flow"].p, x["heat"][0], *x["heat"][1].flat]
    np.testing.assert_allclose(found, [DOTTIE] * 3 + [2, 4] + [DOTTIE] * 4)


def test_bounds_and_weights_go_by_key():
    def g(x):
        return {name: value / 2 + 1 for name, value in x.items()}

    x = fixed_point(g, {"a": 0, "b": 0}, bounds=(None, {"b": 1.5}), weights={"a": 10}).x
    assert x == pytest.approx({"a": 2, "b": 1.5})


@pytest.mark.parametrize("start", [(0, 0), np.zeros(2), [0, 0]], ids=type)
@pytest.mark.parametrize("kind", [tuple, np.array, list])
def test_a_tuple_stands_for_an_array_and_the_reverse(start, kind):
    x = fixed_point(lambda x: kind([np.cos(x[0]), x[1] / 2 + 1]), start).x
    assert isinstance(x, tuple) == isinstance(start, tuple)
    np.testing.assert_allclose(x, [DOTTIE, 2], rtol=1e-6)


def test_rows_stand_for_parts():
    x = fixed_point(lambda x: np.cos(np.array(x)), (np.zeros(3), np.ones(3))).x
    y = fixed_point(lambda x: tuple(np.cos(x)), np.zeros((2, 3))).x
    np.testing.assert_allclose([x, y], DOTTIE, rtol=1e-6)


def test_pandas_objects_go_by_label():
    pd = pytest.importorskip("pandas")
    loads = pd.DataFrame([[1, 2], [3, 4]], index=["z", "a"], columns=["y", "b"])
    result = fixed_point(lambda x: (x / 2 + loads).sort_index().sort_index(axis=1), 0 * loads)
    pd.testing.assert_frame_equal(result.x, 2.0 * loads)
    upper = pd.Series({"a": 5, "z": 9})
    x = fixed_point(lambda x: (x / 2 + loads["y"]).to_numpy(), 0 * loads["y"], bounds=(0, upper)).x
    pd.testing.assert_series_equal(x, pd.Series({"z": 2.0, "a": 5.0}, name="y"))
    with pytest.raises(SetupError, match="other labels"):
        fixed_point(lambda x: x.reset_index(drop=True), loads["y"])
    with pytest.raises(SetupError, match="no plain numbers"):
        fixed_point(lambda x: x, loads.assign(y="text"))


@pytest.mark.parametrize(
    ("image", "message"),
    [({"b": 1.0}, r"has the keys \['b'\], but x had the keys \['a'\]"), (1.0, "is this float")],
)
def test_a_result_of_another_shape_is_refused(image, message):
    with pytest.raises(SetupError, match=message):
        fixed_point(lambda _: image, {"a": 1.0})


def test_a_stepper_takes_a_dict_but_not_the_same_one_twice():
    stepper, x = Stepper(), {"a": 0.0}
    with pytest.raises(SetupError, match="the same object"):
        stepper.step(x, x)
    while not stepper.converged:
        x = stepper.step(x, {"a": np.cos(x["a"])})
    assert stepper.solution["a"] == pytest.approx(DOTTIE)


def test_the_callback_sees_each_iterate_and_can_stop():
    seen = []

    def watch(x, record):
        seen.append((record.iteration, x))
        assert abs(np.cos(x) - x) == pytest.approx(record.residual_norm)

    result = fixed_point(np.cos, 0.0, callback=watch)
    assert [k for k, _ in seen] == list(range(len(result.history))) and seen[-1][1] == result.x

    def stop(_, record):
        if record.iteration == 2:
            raise StopIteration

    result = fixed_point(np.cos, 0.0, callback=stop)
    assert (result.reason, result.x) == (Reason.DIVERGED_MAX_IT, seen[2][1])
    assert "callback" in result.message


@pytest.mark.parametrize(
    ("keyword", "meant"),
    [
        ({"maxiter": 5}, "max_it"),
        ({"max_iter": 5}, "max_it"),
        ({"m": 5}, "depth"),
        ({"M": 5}, "depth"),
        ({"tol": 1e-3}, "rtol"),
        ({"f_tol": 1e-3}, "atol"),
        ({"damping": 0.5}, "beta"),
        ({"snes_aa_depth": 5}, "depth"),
        ({"verbose": True}, "monitor"),
        ({"call_back": print}, "callback"),
    ],
    ids=str,
)
def test_other_packages_names_get_the_right_hint(keyword, meant):
    with pytest.raises(SetupError, match=rf"Did you mean {meant}\?"):
        fixed_point(np.cos, 0.0, **keyword)
