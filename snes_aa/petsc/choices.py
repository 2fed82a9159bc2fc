"""What the user has chosen for a SNES, in PETSc's options database and from Python."""

import importlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..options import OPTIONS, parsing
from .compat import capi
from .tolerances import DEFAULTS

OBJECTS = ("field_sets", "newton_jacobian", "mass")


@dataclass
class Findings:
    """What a solver has found out about the user's Jacobian. None is not yet known.

    ``evidence`` has the words for why it ``is_derivative`` of F, or is not. Until all is
    known, ``first_point`` is where the operator was first built.
    """

    is_derivative: bool | None = None
    evidence: str = ""
    changes_function: bool | None = None
    first_point: np.ndarray | None = None

    @property
    def are_open(self) -> bool:
        """Picard's operator is built at every step, so its callback may do as it likes."""
        return self.is_derivative is None or (self.is_derivative and self.changes_function is None)


@dataclass
class Choices:
    """Lives on the SNES, because each setFromOptions may replace the context.

    Attributes
    ----------
    our_defaults, given_tolerances
        The tolerances that the user has left to us, and those that their options have named.
    inner_options
        Those of newton_tol's newtonls. It is made later, and a host may have deleted them by then.
    line_search_options
        The same for the line search.
    """

    python: dict[str, Any] = field(default_factory=dict)
    database: dict[str, Any] = field(default_factory=dict)
    revision: int = 0
    inner_options: dict[str, str] = field(default_factory=dict)
    line_search_options: dict[str, str] = field(default_factory=dict)
    findings: Findings = field(default_factory=Findings)
    our_defaults: set[str] = field(default_factory=lambda: set(DEFAULTS))
    given_tolerances: set[str] = field(default_factory=set)
    solves: int = 0
    restarted_from: str | None = None
    files_begun: set[str] = field(default_factory=set)
    warnings_given: set[str] = field(default_factory=set)

    @staticmethod
    def of(snes: PETSc.SNES) -> "Choices":
        if choices := capi.living.get(snes.handle):
            return choices
        choices = snes.getAttr("snes_aa") or Choices()
        snes.setAttr("snes_aa", choices)
        return choices

    def change(self, snes: PETSc.SNES, python: dict[str, Any], database: dict[str, Any]) -> None:
        """Add to the choices, or raise and leave them as they were."""
        python = {
            name: value for name, value in (self.python | python).items() if value is not None
        }
        database = self.database | database
        parsing.resolve(Choices(python, database).split()[0], snes.getOptionsPrefix() or "")
        self.python, self.database = python, database
        self.revision += 1

    def split(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options, and the Python objects that are none."""
        given, objects = dict[str, Any](), dict[str, Any]()
        for values in (self.python, self.database):
            given.update(values)
            objects |= {name: given.pop(name) for name in OBJECTS if name in given}
            objects |= parsing.take_objects(given)
        return given, objects


def read_database(prefix: str) -> dict[str, Any]:
    """The value of every option that starts with ``prefix`` and snes_aa_, misspelt or not."""
    stem, database = f"{prefix}snes_aa_".lower(), PETSc.Options()
    names = {key.lower()[len(stem) :] for key in database.getAll() if key.lower().startswith(stem)}
    return {
        name: _value(database, stem + name)
        for name in sorted(names | OPTIONS.keys())
        if database.hasName(stem + name)
    }


def _value(database: PETSc.Options, key: str) -> Any:
    text = (database.getString(key, "") or "").strip().strip("'\"")
    if text.startswith("petsctools_appctx_key_"):
        # A Python object in Firedrake's solver_parameters leaves only this token in the database.
        return importlib.import_module("petsctools").Options()[key]
    return text
