"""Holding settings to where the table says that each option applies."""

from collections.abc import Iterator
from dataclasses import replace

from ..errors import SetupError
from .hosts import Facts
from .table import OPTIONS, Settings

__all__ = ["Facts", "check", "doubts", "for_pyadjoint"]

_SCOPED = [(name, row, scope) for name, row in OPTIONS.items() for scope in row.scopes]


def check(settings: Settings, host: Facts) -> None:
    """Refuse an option that cannot work here."""
    for complaint in _complaints(settings, host, warns=False):
        raise SetupError(complaint)


def doubts(settings: Settings, host: Facts) -> list[str]:
    """A warning for each that does nothing here."""
    return list(_complaints(settings, host, warns=True))


def for_pyadjoint(settings: Settings, is_linear: bool) -> Settings:
    """pyadjoint copies the user's options to solvers of its own, which need fewer of them."""
    unfit = ("writes files", "nonlinear") if is_linear else ("writes files",)
    changes = {name: row.default for name, row in OPTIONS.items() if row.nature in unfit}
    if settings.monitor in ("stdout", "stderr"):
        del changes["monitor"]
    return replace(settings, **changes)


def _complaints(settings: Settings, host: Facts, warns: bool) -> Iterator[str]:
    for name, row, scope in _SCOPED:
        value = getattr(settings, name)
        applies = value in scope.values if scope.values else value not in (row.default, row.plain)
        if applies and scope.warns == warns and not scope.holds(host):
            flag, shown = settings.flag(name), str(value).lower()
            option = flag if value is True else f"{flag} {shown}"
            yield scope.complaint.format(
                flag=flag, value=shown, option=option, prefix=settings.prefix, host=host
            )
