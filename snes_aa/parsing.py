"""From PETSc's options database and Python keywords to checked `Settings`."""

import importlib
from difflib import get_close_matches
from typing import Any

import numpy as np
from petsc4py import PETSc

from .errors import SetupError
from .options import OPTIONS, Settings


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


def nearest_name(name: str) -> str:
    return get_close_matches(name, OPTIONS, n=1, cutoff=0)[0]


def resolve(given: dict[str, Any], prefix: str = "") -> Settings:
    """Check the values given for known options, and take the rest from the preset."""
    flag = Settings(prefix=prefix).flag
    chosen = {}
    for name, row in OPTIONS.items():
        if name in given:
            try:
                chosen[name] = row.kind.parse(given[name])
            except (TypeError, ValueError):
                shown = "needs a value" if given[name] == "" else f"cannot be {given[name]}"
                raise SetupError(f"{flag(name)} {shown}. Allowed: {row.kind.allowed}") from None
    plain = chosen.get("preset") == "plain"
    values = {name: row.plain if plain else row.default for name, row in OPTIONS.items()} | chosen
    if values["depth_min"] > values["depth"]:
        if "depth_min" in chosen and values["depth_policy"] in ("auto", "psi", "switch"):
            raise SetupError(
                f"{flag('depth_min')} cannot be {values['depth_min']}. "
                f"Allowed: at most {flag('depth')}, which is {values['depth']}"
            )
        values["depth_min"] = values["depth"]
    if values["length_filter"] and not values["safeguard"]:
        raise SetupError(
            f"{flag('safeguard')} cannot be 0 with {flag('length_filter')}, whose bound rests on "
            "it. Allowed: a number in (0, 1)"
        )
    return Settings(prefix=prefix, **values)


def doubts(given: dict[str, Any], settings: Settings) -> list[str]:
    """A warning for each option that is misspelt, or idle."""
    messages = []
    for name in given:
        flag = settings.flag(name)
        if name not in OPTIONS:
            nearest = settings.flag(nearest_name(name))
            messages.append(f"{flag} is not an option, and is ignored. Did you mean {nearest}?")
        elif (need := OPTIONS[name].need) and not need.met(settings):
            words = need.words.replace("depth_policy", settings.flag("depth_policy"))
            words = words if words != need.words else settings.flag(words)
            messages.append(f"{flag} has no effect: it needs {words}")
    if settings.coefficients == "complex" and np.dtype(PETSc.ScalarType).kind != "c":
        messages.append(f"{settings.flag('coefficients')} complex has no effect: PETSc is real")
    return messages
