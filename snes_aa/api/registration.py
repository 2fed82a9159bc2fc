"""Making ``-snes_type aa`` known to PETSc whenever that starts, without starting it."""

import ctypes
import functools
import importlib.util
import sys
import traceback
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

NAME, CLASS = b"aa", b"snes_aa.AndersonSNES"
# Every way of starting petsc4py goes through this module's ImportPETSc.
GATE = "petsc4py.lib"
PETSC_ERR_LIB = 76

Creator = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
# PETSc holds their addresses until the program ends.
_creators: list[Any] = []


def register_when_petsc_starts() -> None:
    if (petsc := sys.modules.get("petsc4py.PETSc")) and hasattr(petsc, "Sys"):
        _follow(petsc)
    elif gate := sys.modules.get(GATE):
        _guard(gate)
    else:
        sys.meta_path.insert(0, _GateFinder())


class _GateFinder:
    """It finds that one module as usual, and guards it once it has been run."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name != GATE:
            return None
        sys.meta_path.remove(self)
        if (spec := importlib.util.find_spec(name)) and (loader := spec.loader):
            run = loader.exec_module

            def run_and_guard(module: ModuleType) -> None:
                run(module)
                _guard(module)

            loader.exec_module = run_and_guard  # type: ignore[method-assign]
        return spec


def _then(function: Callable[..., Any], action: Callable[[Any], None]) -> Callable[..., Any]:
    @functools.wraps(function)
    def both(*arguments: Any, **keywords: Any) -> Any:
        action(result := function(*arguments, **keywords))
        return result

    return both


def _guard(gate: Any) -> None:
    gate.ImportPETSc = _then(gate.ImportPETSc, _follow)


def _follow(petsc: Any) -> None:
    if petsc.Sys.isInitialized():
        _register(petsc)
    else:
        petsc._initialize = _then(petsc._initialize, lambda _: _register(petsc))


def _register(petsc: Any) -> None:
    if _creators:
        return
    library, python_creator = ctypes.PyDLL(petsc.__file__), ctypes.c_void_p()

    def create_ours(snes: ctypes.c_void_p) -> int:
        from ..petsc import line_search

        line_search.put_back(snes)
        return library.SNESSetType(snes, b"python") or library.SNESPythonSetType(snes, CLASS)

    def create_python(snes: ctypes.c_void_p) -> int:
        """With our options and no class named, ours is meant. Any other may still replace it."""
        if error := ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(python_creator.value or 0)(
            snes
        ):
            return error
        library.SNESGetOptionsPrefix(snes, ctypes.byref(prefix := ctypes.c_char_p()))
        stem, options = f"{(prefix.value or b'').decode()}snes_".lower(), petsc.Options()
        if (
            options.hasName(f"{stem}python_type")
            or options.getString(f"{stem}type", "") != "python"
        ):
            return 0
        is_meant = any(name.lower().startswith(f"{stem}aa_") for name in options.getAll())
        return library.SNESPythonSetType(snes, CLASS) if is_meant else 0

    def add(name: bytes, create: Callable[[ctypes.c_void_p], int]) -> None:
        _creators.append(Creator(functools.partial(_reporting, create)))
        library.SNESRegister(name, _creators[-1])

    add(NAME, create_ours)
    known = ctypes.c_void_p.in_dll(library, "SNESList")
    library.PetscFunctionListFind_Private(known, b"python", ctypes.byref(python_creator))
    if python_creator.value:
        add(b"python", create_python)


def _reporting(create: Callable[[ctypes.c_void_p], int], handle: int) -> int:
    """An exception cannot pass through C, where it would look like a success."""
    try:
        return create(ctypes.c_void_p(handle))
    except BaseException as error:
        print(*traceback.format_exception_only(error.__cause__ or error), end="", file=sys.stderr)
        return PETSC_ERR_LIB
