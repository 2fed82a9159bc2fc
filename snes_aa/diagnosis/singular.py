"""Whether the operator is singular, and what its null vector is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.scale import row_sizes
from .case import Case
from .report import Cause, Finding

# All of these are by judgement.
# A product is zero if it is this share of what its terms would give with random signs. The second
# is for differences of F.
CANCELLED, CANCELLED_IN_F = 1e-11, 1e-8
# Inverse iteration is shifted by this share of each row.
SHIFT = 1e-10
# A load is inconsistent if this share of it lies along the null vector.
INCONSISTENT = 1e-6


class Null(NamedTuple):
    """``load`` is the share of F that no x can balance, or NaN if that is unknown."""

    words: str
    is_constant: bool
    load: float


def singular(case: Case, is_stuck_at_guess: bool) -> Finding | None:
    # Iterates that have run off along a null vector leave nothing but rounding to look at.
    elsewhere = case.nearby(case.guess)
    if elsewhere is not None and (null := _null_vector(case, elsewhere)):
        return _everywhere(case, null)
    if is_stuck_at_guess and (null := _null_vector(case, case.guess)):
        return Finding(
            Cause.SINGULAR,
            f"At the initial guess, {null.words}. Close by, the operator is regular.",
            "Start from another guess, at which no coefficient vanishes, or regularise the law.",
        )
    return None


def _everywhere(case: Case, null: Null) -> Finding | None:
    is_inconsistent = null.load > INCONSISTENT
    if case.linear and case.linear.has_nullspace() and not is_inconsistent:
        return None
    evidence = f"Near the guess, {null.words}."
    advice = "Look for a missing boundary condition, or an unknown that no equation holds."
    if null.is_constant:
        advice = "Add the missing boundary condition, or give the solver that nullspace."
    if is_inconsistent:
        evidence += f" The load is inconsistent with that: {null.load:.1e} of F lies along it."
        advice = "Add the missing boundary condition, or make the sources and fluxes sum to zero."
    return Finding(Cause.SINGULAR, evidence, advice)


def _null_vector(case: Case, x: np.ndarray) -> Null | None:
    subject, space = case.subject, case.space
    if case.linear and not case.linear.set_up(x):
        return None
    apply = case.linear.apply if case.linear else lambda v: case.differences.derivative(x, v)
    signs = np.sign(space.random(1)[0])
    rows, image = case.free(row_sizes(space, apply)), apply(signs)
    if not np.isfinite(space.largest(rows)):
        return None
    function, tolerance = subject.function(x), CANCELLED if case.linear else CANCELLED_IN_F

    def is_null(vector: np.ndarray) -> bool:
        scale = np.where(rows > 0, rows, np.inf)
        left, terms = (space.norm(apply(v) / scale) for v in (vector, vector * signs))
        return left <= tolerance * terms + space.epsilon * space.norm(vector)

    def load_along(vector: np.ndarray) -> float:
        """If it is a null vector of the transpose too."""
        sums = space.sum(np.array([vector @ v for v in (image, function)]))
        left, load = abs(sums) / space.norm(vector)
        is_left = left <= 100 * tolerance * space.norm(image)
        return load / (space.norm(function) or 1) if is_left else np.nan

    is_empty = case.free(rows == 0)
    if count := round(space.total(is_empty.sum())):
        words = f"{count} of the equations do not depend on x, as {case.where(is_empty * 1.0)[1]}"
        return Null(words, False, np.nan)
    for words, constant in _constants(case):
        if is_null(constant):
            return Null(f"a constant added to {words} changes nothing", True, load_along(constant))
    vector = case.tried(_inverse_iteration, case, x, rows)
    if vector is None or not is_null(vector):
        return None
    words = f"it has a null vector, which is largest {case.where(abs(vector))[1]}"
    return Null(words, False, load_along(vector))


def _constants(case: Case) -> Iterator[tuple[str, np.ndarray]]:
    fields = case.fields
    for field in range(len(fields.names)):
        entries = np.flatnonzero(fields.labels == field)
        title = fields.title(field) if len(fields.names) > 1 else "x"
        count = case.components[field] if case.components else 1
        for component in range(count):
            constant = np.zeros(case.space.size)
            constant[entries[component::count]] = 1
            yield f"component {component} of " * (count > 1) + title, constant


def _inverse_iteration(case: Case, x: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """It leaves the operator as it found it."""
    vector = case.space.random(1)[0]
    if not (case.linear and case.linear.set_up(x, SHIFT * rows)):
        return None
    for _ in range(3):
        vector = case.linear.solve(rows * vector)
        if not 0 < (length := case.space.norm(vector)) < np.inf:
            return None
        vector /= length
    return vector if case.linear.set_up(x) else None
