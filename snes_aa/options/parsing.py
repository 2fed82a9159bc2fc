"""From the values that a user gave to checked `Settings`."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..errors import SetupError
from . import hints
from .table import NEUTRAL, OPTIONS, Settings
from .values import ValueKind


def check_keywords(names: Iterable[str], others: Iterable[str] = ()) -> None:
    """Refuse a Python keyword that is neither an option nor one of ``others``."""
    for name in sorted(set(names) - OPTIONS.keys() - set(others)):
        raise SetupError(f"{name} is not an option. {hints.for_keyword(name, others)}")


def checked(flag: str, kind: ValueKind, value: Any) -> Any:
    try:
        return kind.parse(value)
    except (TypeError, ValueError):
        shown = "needs a value" if str(value) == "" else f"cannot be {value}"
        raise SetupError(f"{flag} {shown}. Allowed: {kind.allowed}") from None


def take_objects(given: dict[str, Any]) -> dict[str, Any]:
    """Take out each matrix or vector that stands for an option, and put ``user`` in its place."""
    names = [
        name for name in ("inner_product", "weights") if not isinstance(given.get(name, ""), str)
    ]
    objects = {name: given[name] for name in names}
    given.update(dict.fromkeys(names, "user"))
    return objects


def resolve(given: dict[str, Any], prefix: str | None = "") -> Settings:
    """Check the values given for known options, and take the rest from the preset."""
    flag = Settings(prefix=prefix).flag
    if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", str(damping := given.get("damping"))):
        raise SetupError(
            f"{flag('damping')} cannot be {damping}: it names a rule. Allowed: "
            f"{OPTIONS['damping'].kind.allowed}. Did you mean {flag('beta')}?"
        )
    chosen = {
        name: checked(flag(name), row.kind, given[name])
        for name, row in OPTIONS.items()
        if name in given
    }
    plain = chosen.get("preset") == "plain"
    values = {name: row.plain if plain else row.default for name, row in OPTIONS.items()} | chosen
    if values["depth_min"] > values["depth"]:
        if "depth_min" in chosen and values["depth_policy"] in ("auto", "psi", "switch"):
            raise SetupError(
                f"{flag('depth_min')} cannot be {values['depth_min']}. "
                f"Allowed: at most {flag('depth')}, which is {values['depth']}"
            )
        values["depth_min"] = values["depth"]
    if values["target"] == "stable":
        if chosen.get("operator", "auto") != "auto":
            raise SetupError(f"{flag('target')} stable needs {flag('operator')} auto")
        values["operator"] = "auto"
    if values["operator"] == "auto" and chosen.get("lag") == "off":
        raise SetupError(
            f"{flag('lag')} cannot be off with {flag('operator')} auto, which needs it"
        )
    if values["operator"] == "auto":
        values["lag"] = "auto"
    # With lag, a change of w may be the operator's, and is no sign of a step that overshot.
    is_set = "beta" in chosen or values["depth_policy"] != "auto" or values["lag"] == "auto"
    if is_set and "damping" not in chosen:
        values["damping"] = "constant"
    if values["lag"] == "auto" and "reuse" not in chosen:
        values["reuse"] = None
    if values["length_filter"] and not values["safeguard"]:
        raise SetupError(
            f"{flag('safeguard')} cannot be 0 with {flag('length_filter')}, whose bound rests on "
            "it. Allowed: a number in (0, 1)"
        )
    neutral = NEUTRAL | ({"reuse"} if chosen.get("reuse") is None else set())
    chosen_by = next((name for name in chosen if name not in neutral), "")
    return Settings(prefix=prefix, chosen_by=chosen_by, **values)


def for_a_jacobian(settings: Settings) -> Settings:
    """What we choose where the user has not, and the operator is the derivative of F."""
    return replace(settings, operator="auto", lag="auto", reuse=None, damping="constant")


def doubts(given: dict[str, Any], settings: Settings) -> list[str]:
    """A warning for each option that is misspelt, or idle."""
    messages = []
    for name in given:
        flag = settings.flag(name)
        if name not in OPTIONS:
            hint = hints.for_flag(name, settings.prefix or "")
            messages.append(f"{flag} is not an option, and is ignored. {hint}")
        elif (need := OPTIONS[name].need) and not need.met(settings):
            words = need.words.replace("depth_policy", settings.flag("depth_policy"))
            words = words if words != need.words else settings.flag(words)
            messages.append(f"{flag} has no effect: it needs {words}")
    return messages
