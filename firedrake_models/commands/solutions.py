"""``solution.h5``: writing it, and reading it onto any mesh of its model."""

import importlib
import math
import os
from pathlib import Path
from typing import Any

import firedrake as fd
from mpi4py import MPI

from snes_aa import SetupError, on_root

from ..meshes import REPEATABLE
from ..solving import copied

FORMAT = 1
COMM = MPI.COMM_WORLD
PREFIX = "snes_aa_"


def save_solution(path: Path, solution: fd.Function, model: str, n: int, **known: Any) -> None:
    """Readers must do without what else is ``known``, since older files lack it."""
    partial = path.with_suffix(".partial")
    with fd.CheckpointFile(str(partial), "w") as file:
        file.save_function(solution, name="solution")
        mesh_name = solution.function_space().mesh().unique().name
        held = {"format": FORMAT, "model": model, "n": n, "mesh": mesh_name, **known}
        for key, value in held.items():
            file.set_attr("/", PREFIX + key, value)
    on_root(COMM, lambda: os.replace(partial, path))


def load_solution(path: Path, model: str, n: int, mirrored: bool = False) -> fd.Function:
    """A solution that `save_solution` wrote on any number of ranks, interpolated if need be.

    Its fields get back the model's names for them, which linear solvers' options go by.
    """
    held = on_root(COMM, lambda: _attributes(path))
    if held["model"] != model:
        raise SetupError(f"--start {path} is of {held['model']}, not {model}")
    with fd.CheckpointFile(str(path), "r") as file:
        mesh = file.load_mesh(held["mesh"], distribution_parameters=REPEATABLE)
        stored = file.load_function(mesh, "solution")
    module = importlib.import_module(f"firedrake_models.{model}")
    if (held["n"], held.get("mirrored", False)) != (n, mirrored):
        mesh = module.build_mesh(n, COMM, **({"mirrored": True} if mirrored else {}))
    elif not hasattr(module, "FIELDS"):
        return stored
    return copied(stored, mesh, getattr(module, "FIELDS", None))


def reynolds_number(path: Path) -> float:
    if math.isnan(re := on_root(COMM, lambda: _attributes(path)).get("re", math.nan)):
        raise SetupError(f"--start {path} does not hold its Re: give it, as in --continuation 1000")
    return float(re)


def _attributes(path: Path) -> dict[str, Any]:
    import h5py

    if not path.is_file():
        raise SetupError(f"--start {path}: there is no such file")
    try:
        with h5py.File(path, "r") as file:
            held = {key.removeprefix(PREFIX): value for key, value in file.attrs.items()}
    except OSError:
        held = {}
    if not held.keys() >= {"format", "model", "n", "mesh"}:
        raise SetupError(f"--start {path} is not a whole solution.h5 of these models")
    if held["format"] != FORMAT:
        raise SetupError(f"--start {path} has format {held['format']}; this release reads {FORMAT}")
    return held
