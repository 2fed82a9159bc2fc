"""Arrays of JAX and PyTorch in host memory. Neither is imported unless the user has done so."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...errors import SetupError


class Kind(NamedTuple):
    """``as_numpy`` takes an array and its name for errors. ``like`` takes a sample and values."""

    as_numpy: Callable[[Any, str], np.ndarray]
    like: Callable[[Any, np.ndarray], Any]


def kind_of(value: Any) -> Kind | None:
    jax, torch = sys.modules.get("jax"), sys.modules.get("torch")
    if jax and isinstance(value, jax.Array | jax.core.Tracer):
        return JAX
    return TORCH if torch and isinstance(value, torch.Tensor) else None


def _refuse(name: str, is_traced: bool, devices: Callable[[], set[str]], advice: str) -> None:
    if is_traced:
        raise SetupError(
            f"{name} is being traced, and the solver is no part of a compiled or differentiated "
            f"function. {advice}"
        )
    if elsewhere := devices() - {"cpu"}:
        raise SetupError(
            f"{name} is on the device {min(elsewhere)}, and the solver works in host memory. Move "
            "it to the CPU, and back inside your function"
        )


def _refuse_type(name: str, value: Any) -> SetupError:
    return SetupError(f"{name} has the type {value.dtype} or a layout that NumPy lacks")


def _from_jax(value: Any, name: str) -> np.ndarray:
    is_traced = isinstance(value, sys.modules["jax"].core.Tracer)
    advice = "Call it outside jit, grad and vmap. Your own function may use them"
    _refuse(name, is_traced, lambda: {device.platform for device in value.devices()}, advice)
    if (array := np.asarray(value)).dtype.kind not in "iufc":
        raise _refuse_type(name, value)
    return array


def _to_jax(sample: Any, values: np.ndarray) -> Any:
    return sys.modules["jax"].device_put(values, sample.sharding)


def _from_torch(value: Any, name: str) -> np.ndarray:
    torch = sys.modules["torch"]
    is_transformed = torch._C._functorch.is_functorch_wrapped_tensor(value)
    is_traced = value.requires_grad or is_transformed or torch.jit.is_tracing()
    advice = "Use its detach(), or call the solver under torch.no_grad() and outside torch.func"
    _refuse(name, is_traced, lambda: {value.device.type}, advice)
    try:
        return value.resolve_conj().resolve_neg().numpy()
    except TypeError:
        raise _refuse_type(name, value) from None


def _to_torch(sample: Any, values: np.ndarray) -> Any:
    return sys.modules["torch"].from_numpy(values)


JAX, TORCH = Kind(_from_jax, _to_jax), Kind(_from_torch, _to_torch)
