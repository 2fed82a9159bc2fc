"""The counts of one solve, kept in step with PETSc's own counters."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from .compat.members import members_of


class Tally:
    """``evaluations`` are those of the map, and ``operators`` those that were built.

    While it ``may_set_back``, an error that belongs to one method's path is raised as a `Setback`.
    """

    def __init__(self, snes: PETSc.SNES) -> None:
        self.snes, self.members = snes, members_of(snes)
        self.evaluations = self.operators = self.linear_iterations = 0
        self.may_set_back = False
        self.linear_failures = self.members.linear_failures.value = 0

    def add_linear_iterations(self, iterations: int) -> None:
        self.linear_iterations += iterations
        self.members.linear_iterations.value += iterations

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Work that is no part of the solve leaves the counts as they were."""
        members = self.members
        kept = members.function_count, members.linear_iterations, members.linear_failures
        values = [member.value for member in kept]
        own = self.evaluations, self.operators, self.linear_iterations, self.linear_failures
        try:
            yield
        finally:
            self.evaluations, self.operators, self.linear_iterations, self.linear_failures = own
            for member, value in zip(kept, values, strict=True):
                member.value = value

    def add_linear_failure(self) -> bool:
        """Whether this one is more than the user allows."""
        self.linear_failures = self.members.linear_failures.value = self.linear_failures + 1
        return 0 <= self.snes.getMaxKSPFailures() <= self.linear_failures
