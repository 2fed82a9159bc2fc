"""Floating-point traps are for the user's own code. Ours lets NaN stand for what is not known.

Both NumPy's, as ``np.seterr`` sets them, and the processor's, as ``-fp_trap`` does.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

_libm: Any = None
with suppress(OSError):
    # Only glibc can trap, and tell.
    _libm = ctypes.CDLL("libm.so.6")
_local = threading.local()


@contextmanager
def off() -> Iterator[None]:
    """For our own code. It may be nested, within `theirs` too."""
    outer, trapped = getattr(_local, "theirs", None), _libm.fegetexcept() if _libm else 0
    _local.theirs = np.geterr(), trapped
    if trapped:
        _libm.fedisableexcept(trapped)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _local.theirs = outer
        if trapped:
            _enable(trapped)


class theirs:
    """For a callback, with the traps as the user had them. Optional work does without."""

    __slots__ = ("_state", "_trapped")
    _trapped: int

    def __enter__(self) -> None:
        modes, self._trapped = getattr(_local, "theirs", None) or ({}, 0)
        self._state = np.errstate(**modes)
        self._state.__enter__()
        if self._trapped:
            _enable(self._trapped)

    def __exit__(self, *error: Any) -> None:
        if self._trapped:
            _libm.fedisableexcept(self._trapped)
        self._state.__exit__(*error)


def _enable(trapped: int) -> None:
    _libm.feclearexcept(trapped)
    _libm.feenableexcept(trapped)
