"""Arrays of JAX and PyTorch. Each is tested where it is installed."""

import numpy as np
import pytest

from snes_aa import SetupError, Stepper, fixed_point, root

COSINE = 0.7390851332151607


@pytest.fixture(params=["jax.numpy", "torch"])
def library(request):
    return pytest.importorskip(request.param)


def stepped(g, x):
    stepper = Stepper(rtol=1e-6)
    while not stepper.converged and len(stepper.history) < 50:
        x = stepper.step(x, g(x))
    return stepper.solution


def test_the_kind_and_the_precision_come_back(library):
    start = library.ones((2, 3))

    def cosine(x):
        assert type(x) is type(start) and x.dtype == start.dtype
        return library.cos(x)

    def jacobian(x):
        return library.diag(1 + library.sin(x).reshape(-1))

    solutions = [fixed_point(cosine, start, bounds=(0 * start, 2)).x, stepped(cosine, start)]
    solutions += [root(lambda x: x - cosine(x), start, jac=jac).x for jac in (None, jacobian)]
    solutions += fixed_point(lambda z: (cosine(z[0]), cosine(z[1])), (start, start[0])).x
    solutions.append(fixed_point(lambda x: np.cos(np.asarray(x), dtype=float), start).x)
    for x in solutions:
        assert type(x) is type(start) and x.dtype == library.float32
        np.testing.assert_allclose(np.asarray(x), COSINE, rtol=1e-5)
    assert (np.asarray(start) == 1).all()


def test_a_stepper_takes_another_kind_after_a_reset(library):
    stepper = Stepper()
    for start in (np.ones(3, np.float32), library.ones(3), np.ones(3, np.float32)):
        stepper.reset()
        assert type(stepper.step(start, start / 2)) is type(start)


def test_a_type_that_numpy_lacks(library):
    with pytest.raises(SetupError, match="bfloat16"):
        fixed_point(library.cos, library.ones(3, dtype=library.bfloat16))


def test_jax_in_double_precision_and_under_a_trace():
    jax = pytest.importorskip("jax")

    def F(x):
        return x - jax.numpy.cos(x)

    with jax.enable_x64(True):
        x = root(jax.jit(F), jax.numpy.ones((2, 2)), 1e-13, jac=jax.jacfwd(F)).x
        assert x.dtype == np.float64 and abs(x - COSINE).max() < 1e-12
    for transform in (jax.jit, jax.vmap, jax.jacfwd):
        with pytest.raises(SetupError, match="being traced"):
            transform(lambda x: root(F, x).x)(jax.numpy.ones(2))


def test_tensors_with_gradients_on_a_device_or_overwritten():
    torch = pytest.importorskip("torch")
    start, weight = torch.ones(3, dtype=torch.float64), torch.ones(3, requires_grad=True)
    with pytest.raises(SetupError, match=r"g\(x\) is being traced.*no_grad"):
        fixed_point(lambda x: weight * x.cos(), start)
    with torch.no_grad():
        assert abs(fixed_point(lambda x: weight * x.cos(), start, 1e-13).x - COSINE).max() < 1e-12
    with pytest.raises(SetupError, match="being traced"):
        torch.vmap(lambda x: fixed_point(torch.cos, x).x)(start)
    with pytest.raises(SetupError, match="on the device meta"):
        root(torch.sin, start.to("meta"))
    with pytest.raises(SetupError, match="same object"):
        Stepper().step(start, start.cos_())
