"""Whether the operator is singular, and what its null vector is."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.scale import Apply, row_sizes
from .case import MOST_FIELDS, Case
from .derivative import wrong_jacobian
from .report import Cause, Finding

# All of these are by judgement.
# A product is zero if it is this share of what its terms would give with random signs. The second
# is for differences of F.
CANCELLED, CANCELLED_IN_F = 1e-11, 1e-8
# Inverse iteration is shifted by this share of each row.
SHIFT = 1e-10
# A load is inconsistent if this share of it lies along the null vector.
INCONSISTENT = 1e-6
# F is flat along the operator's null vector if it changes by less than this share of its terms.
FLAT = 1e-6
# A linear solver copes if it leaves less than this share of F.
COPES = 1e-3
EMPTY_ROWS = "do not depend on x"


class Null(NamedTuple):
    """``load`` is the share of F that no x can balance, or NaN if that is unknown. It is the
    operator's alone unless F itself ``is_flat`` there too."""

    words: str
    is_constant: bool
    load: float
    is_flat: bool


def singular(case: Case, is_stuck_at_guess: bool, left: float) -> Finding | None:
    """A linear solve at the guess has ``left`` this share of F."""
    # Iterates that have run off along a null vector leave nothing but rounding to look at.
    elsewhere = case.nearby(case.guess)
    null = None if elsewhere is None else _null_vector(case, elsewhere, left)
    if null:
        return _everywhere(case, null, left)
    is_suspect = is_stuck_at_guess and left > COPES and not case.is_cut_short
    if is_suspect and (null := _null_vector(case, case.guess, left)):
        return Finding(
            Cause.SINGULAR,
            f"At the initial guess, {null.words}. Close by, the operator is regular.",
            "Start from another guess, at which no coefficient vanishes, or regularise the law.",
        )
    return None


def _everywhere(case: Case, null: Null, left: float) -> Finding | None:
    evidence, linear = f"Near the guess, {null.words}.", case.linear
    if not null.is_flat:
        return wrong_jacobian(case, f"{evidence} That holds of the operator, but not of F itself.")
    if null.load > INCONSISTENT:
        evidence += f" The load is inconsistent with that: {null.load:.1e} of F lies along it."
        advice = "Add the missing boundary condition, or make the sources and fluxes sum to zero."
        return Finding(Cause.SINGULAR, evidence, advice)
    # A null vector does no harm if the linear solver copes, as many do with an enclosed flow.
    if linear and (linear.has_nullspace() or left < COPES):
        return None
    is_consistent = null.load <= INCONSISTENT
    if is_consistent and not (linear and linear.is_direct):
        return None
    if case.is_cut_short and not null.words.endswith(EMPTY_ROWS):
        return None
    advice = "Look for a missing boundary condition, or an unknown that no equation holds."
    if null.is_constant:
        advice = "Add the missing boundary condition, or give the solver that nullspace."
    return Finding(Cause.SINGULAR, evidence, advice)


def _null_vector(case: Case, x: np.ndarray, left: float) -> Null | None:
    subject, space = case.subject, case.space
    of_function = partial(case.differences.derivative, x)
    flat_rows = case.free(row_sizes(space, of_function, case.differences.scale(x)) == 0)
    if case.linear and not case.linear.set_up(x):
        return None
    apply = case.linear.apply if case.linear else of_function
    signs = np.sign(space.random(1)[0])
    rows, image = case.free(row_sizes(space, apply)), apply(signs)
    if not np.isfinite(space.largest(rows)):
        return None
    function, tolerance = subject.function(x), CANCELLED if case.linear else CANCELLED_IN_F

    def is_null(apply: Apply, vector: np.ndarray, tolerance: float) -> bool:
        scale = np.where(rows > 0, rows, np.inf)
        left, terms = (space.norm(case.free(apply(v)) / scale) for v in (vector, vector * signs))
        return left <= tolerance * terms + space.epsilon * space.norm(vector)

    def found(words: str, vector: np.ndarray, is_constant: bool) -> Null:
        """The load is known if it is a null vector of the transpose too."""
        sums = space.sum(np.array([vector @ v for v in (image, function)]))
        left, load = abs(sums) / space.norm(vector)
        is_left = left <= 100 * tolerance * space.norm(image)
        load = load / (space.norm(function) or 1) if is_left else np.nan
        return Null(words, is_constant, load, is_null(of_function, vector, FLAT))

    is_empty = case.free(rows == 0)
    if count := round(space.total(is_empty.sum())):
        where = case.where(is_empty * 1.0)[1]
        words = f"{count} of the equations, as {where}, {EMPTY_ROWS}"
        return Null(words, False, np.nan, is_flat=not space.any((is_empty & ~flat_rows).any()))
    for words, constant in _constants(case):
        if is_null(apply, constant, tolerance):
            return found(f"a constant added to {words} changes nothing", constant, True)
    if left < COPES or case.is_cut_short:
        return None
    vector = case.tried(_inverse_iteration, case, x, rows)
    if vector is None or not is_null(apply, vector, tolerance):
        return None
    return found(
        f"it has a null vector, which is largest {case.where(abs(vector))[1]}", vector, False
    )


def _constants(case: Case) -> Iterator[tuple[str, np.ndarray]]:
    fields = case.fields
    if len(fields.names) > MOST_FIELDS:
        yield "x", np.ones(case.space.size)
        return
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
