"""Reading and lending whole groups of PETSc's options."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc


def options_under(prefix: str) -> dict[str, str]:
    """By the rest of their names. petsc4py's ``getAll`` alone cuts a value at its first space."""
    database = PETSc.Options(prefix)
    # It also takes a later word that begins with a dash for a name.
    return {name: database.getString(name, "") for name in database.getAll() if name in database}


@contextmanager
def lent(prefix: str, options: dict[str, str]) -> Iterator[None]:
    """Put back for a while those that the database has lost."""
    database = PETSc.Options(prefix)
    lost = [name for name in options if name not in database]
    for name in lost:
        database[name] = options[name] or None
    try:
        yield
    finally:
        for name in lost:
            del database[name]
