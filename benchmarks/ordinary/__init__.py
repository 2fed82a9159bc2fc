"""Problems that newtonls solves with no trouble, each as written, negated and in other units.

An answer is right if each of its fields is that of newtonls on the problem as written.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import firedrake as fd
import numpy as np

from snes_aa import SolverWarning

from ..measure import Case, Group, Meter, Outcome, Verdict
from . import arrays, arrays_aside, forms, forms_aside
from .script import SCRIPTS, VARIANTS, Answer, Diverged, Run

__all__ = ["GROUP", "arrays", "arrays_aside", "forms", "forms_aside"]

# Relative to each field's largest entry.
SAME = 1e-4
SOLVERS: dict[str, dict[str, Any]] = {
    "aa": {"snes_type": "aa", "snes_aa_diagnose": "off"},
    "auto": {"snes_type": "aa", "snes_aa_diagnose": "off", "snes_aa_operator": "auto"},
    "stable": {"snes_type": "aa", "snes_aa_diagnose": "off", "snes_aa_target": "stable"},
    "newtonls": {},
}


@cache
def _reference(script: Callable[[Run], Answer]) -> Answer:
    return script(Run(SOLVERS["newtonls"], VARIANTS[""]))


def _is_same(field: np.ndarray, reference: np.ndarray) -> bool:
    return bool(abs(field - reference).max() <= SAME * abs(reference).max())


def outcome(script: Callable[[Run], Answer], variant: str, solver: str, size: int = 0) -> Outcome:
    reference, meter = _reference(script), Meter()
    verdict: Verdict
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SolverWarning)
        try:
            with meter.running():
                answer = script(Run(SOLVERS[solver], VARIANTS[variant]))
        except (fd.ConvergenceError, Diverged):
            return meter.outcome("fails")
        except Exception:
            return meter.outcome("raises")
    has_warned = any(each.category is SolverWarning for each in caught)
    if all(map(_is_same, answer, reference)):
        verdict = "alarm" if has_warned else "right"
    else:
        verdict = "warned" if has_warned else "wrong"
    return meter.outcome(verdict)._replace(unknowns=sum(field.size for field in answer))


GROUP = Group(
    [
        Case(
            ", ".join(filter(None, (script.__name__, variant))),
            partial(outcome, script, variant),
            "aside" if "aside" in script.__module__ else "fitted",
        )
        for script in SCRIPTS
        for variant in VARIANTS
    ],
    ["aa", "auto", "stable"],
    ["newtonls"],
)
