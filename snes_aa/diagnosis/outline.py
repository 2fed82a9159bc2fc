"""What a report says whatever the cause: what was tried, and where F is worst."""

import math

import numpy as np

from .case import Case
from .report import Attempt


def worst(case: Case, function: np.ndarray) -> tuple[int, str]:
    """Fields have their own units, so each is set against what a change of x does to it."""
    space, fields = case.space, case.fields
    change = case.residual(case.differences.nudged(case.best, case.differences.length)) - function
    residuals, changes = fields.norms(space, function, change)
    field = int(np.argmax(np.nan_to_num(residuals / changes)))
    field, place = case.where(np.where(fields.labels == field, abs(function), -1))
    return field, f"{place}, where |F| is {space.largest(function[fields.labels == field]):.1e}"


def attempts(case: Case) -> list[Attempt]:
    built, found = [0, *(trace.operators for trace in case.traces)], []
    for method, start, end in case.turns():
        norms = [trace.function_norm for trace in case.traces[start:end]]
        least = float(np.fmin.reduce([math.nan, *norms]))
        found.append(Attempt(method, end - start, built[end] - built[start], least))
    return found
