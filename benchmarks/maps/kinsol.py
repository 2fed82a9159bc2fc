"""SUNDIALS KINSOL's fixed-point solver, through ctypes (Debian's libsundials-dev, version 6)."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from ctypes import POINTER, byref, c_double, c_int, c_int64, c_long, c_void_p
from ctypes.util import find_library
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

ORTHOGONALISATIONS = ("mgs", "icwy", "cgs2", "dcgs2")
FIXED_POINT = 3
Callback = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)


@cache
def _library(name: str) -> ctypes.CDLL:
    if (path := find_library(f"sundials_{name}")) is None:
        raise OSError(f"libsundials_{name} is missing: install libsundials-dev")
    return ctypes.CDLL(path)


@cache
def _optimised_kernels() -> ctypes.CDLL:
    source = Path(__file__).with_name("kinsol_kernels.c")
    flags = ("-O3", "-march=native", "-fopenmp-simd", "-shared", "-fPIC")
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/kernels.so"
        subprocess.run(["mpicc", *flags, source, "-o", library], check=True)
        return ctypes.CDLL(library)


def _call(library: str, name: str, returns: Any, *arguments: Any) -> Any:
    function = getattr(_library(library), name)
    function.restype = returns
    result = function(*arguments)
    return c_void_p(result) if returns is c_void_p else result


def solve(
    g: Callable[[np.ndarray, np.ndarray], bool],
    start: np.ndarray,
    depth: int | None,
    orthogonalisation: str = "mgs",
    comm: Any = None,
) -> None:
    """Iterate until ``g(x, out)`` returns False.

    With ``comm``, ``start`` is this rank's part, and the vector operations are fit to be timed.
    """
    context, x, size = c_void_p(), start.copy(), c_int64(len(start))
    _call("kinsol", "SUNContext_Create", c_int, None, byref(context))
    data = x.ctypes.data_as(c_void_p)
    if comm is None:
        vector = _call("nvecserial", "N_VMake_Serial", c_void_p, size, data, context)
        _call("nvecserial", "N_VEnableFusedOps_Serial", c_int, vector, 1)
    else:
        sizes = (c_void_p(comm.handle), size, c_int64(comm.allreduce(len(x))))
        vector = _call("nvecparallel", "N_VMake_Parallel", c_void_p, *sizes, data, context)
        _call("nvecparallel", "N_VEnableFusedOps_Parallel", c_int, vector, 1)
        _optimised_kernels().use_optimised_kernels(vector)

    def array(handle: int) -> np.ndarray:
        pointer = _call("kinsol", "N_VGetArrayPointer", POINTER(c_double), c_void_p(handle))
        return np.ctypeslib.as_array(pointer, (len(x),))

    callback = Callback(lambda u, out, _: 0 if g(array(u), array(out)) else -1)
    memory = _call("kinsol", "KINCreate", c_void_p, context)

    def kin(name: str, *arguments: Any) -> None:
        if _call("kinsol", name, c_int, memory, *arguments):
            raise RuntimeError(f"{name} failed")

    kin("KINSetErrFile", None)
    # This comes first, since it caps the depth.
    kin("KINSetNumMaxIters", c_long(10**6))
    if depth is not None:
        kin("KINSetMAA", c_long(depth))
        kin("KINSetOrthAA", ORTHOGONALISATIONS.index(orthogonalisation))
    kin("KINInit", callback, vector)
    kin("KINSetFuncNormTol", c_double(1e-300))
    scale = _call("kinsol", "N_VClone", c_void_p, vector)
    _call("kinsol", "N_VConst", None, c_double(1), scale)
    _call("kinsol", "KINSol", c_int, memory, vector, FIXED_POINT, scale, scale)
    _call("kinsol", "KINFree", None, byref(memory))
    for handle in (scale, vector):
        _call("kinsol", "N_VDestroy", None, handle)
    _call("kinsol", "SUNContext_Free", c_int, byref(context))
