"""The options table as text: for -help, for -snes_view, and for docs/options.md."""

from typing import Any

from .table import OPTIONS, Option, Settings
from .values import OrAuto


def _shown(value: Any, row: Option | None = None) -> str:
    if value is None and row and isinstance(row.kind, OrAuto):
        return "auto"
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, tuple):
        return ",".join(map(_shown, value)) or "none"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def _meaning(row: Option) -> str:
    return f"{row.meaning}." + (f" Needs {row.need.words}." if row.need else "")


def _where(row: Option) -> str:
    return "; ".join(
        f"{', '.join(scope.values)}: " * bool(scope.values) + scope.words for scope in row.scopes
    )


def help_text(settings: Settings) -> str:
    lines = [
        f"  {settings.flag(name)} <{_shown(getattr(settings, name), row)}>: {_meaning(row)} "
        f"({row.kind.allowed})" + f" Only with {_where(row)}." * bool(row.scopes)
        for name, row in OPTIONS.items()
    ]
    return "\n".join(["SNES Anderson acceleration (snes_aa.AndersonSNES) options:", *lines])


def view_lines(settings: Settings) -> list[str]:
    """The settings that have an effect."""
    return [
        f"{name}: {_shown(getattr(settings, name), row)}"
        for name, row in OPTIONS.items()
        if row.need is None or row.need.met(settings)
    ]


def markdown_table() -> str:
    lines = ["| Option | Values | Default | In `plain` | Meaning | Only with |", "|---" * 6 + "|"]
    for name, row in OPTIONS.items():
        plain = "" if row.plain == row.default else _shown(row.plain)
        meaning = _meaning(row).replace("||", "‖")
        cells = (f"`-snes_aa_{name}`", row.kind.allowed, _shown(row.default, row), plain, meaning)
        lines.append(f"| {' | '.join(cells)} | {_where(row)} |")
    return "\n".join(lines)
