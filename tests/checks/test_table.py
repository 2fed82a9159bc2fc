"""The stopping test's table, on plain data."""

import math
from pathlib import Path

import pytest

from snes_aa.checks.stopping import table
from snes_aa.checks.stopping.table import Standing, Tolerances, row_met
from snes_aa.reasons import Reason

TOLERANCES = Tolerances(rtol=1e-8, atol=1e-50, stol=1e-12, resolution=1e-16)
NOTHING = Standing(10.0, 1.0, True, False, False, has_stol=True)
ABS, RELATIVE, SNORM = Reason(2), Reason(3), Reason(4)


@pytest.mark.parametrize(
    ("facts", "allowed", "reason"),
    [
        ({"function_meets_atol": True}, math.inf, ABS),
        ({"norm_meets_atol": True, "is_verified": False}, math.inf, ABS),
        ({"norm_meets_rtol": True, "is_verified": False}, math.inf, RELATIVE),
        ({"function_meets_rtol": True}, 1e-5, RELATIVE),
        ({"is_least": True}, 1e-11, SNORM),
        ({"is_least": True, "size": 0.0}, 1e-16, SNORM),
        ({"is_at_floor": True, "norm_meets_atol": True}, 2.5e-6, SNORM),
        ({"is_at_floor": True}, 1e-7, SNORM),
        ({"is_at_floor": True, "function_meets_rtol": True}, 1e-3, SNORM),
        ({"is_at_floor": True, "function_meets_rtol": True, "size": 0.0}, 1e-4, SNORM),
    ],
)
def test_the_error_that_each_row_allows(facts, allowed, reason):
    standing = NOTHING._replace(**facts)
    row, found = row_met(standing, 0.99 * allowed, TOLERANCES)
    assert (row.reason, found) == (reason, pytest.approx(allowed))
    assert allowed == math.inf or row_met(standing, 1.01 * allowed, TOLERANCES) is None


@pytest.mark.parametrize(
    "facts",
    [
        {"norm_meets_atol": True, "norm_meets_rtol": True},
        {"is_least": True, "has_stol": False},
        {"is_least": False},
    ],
    ids=["a small w alone", "no stol", "a w that has grown"],
)
def test_no_error_is_small_enough_without_its_residual(facts):
    assert row_met(NOTHING._replace(**facts), 0.0, TOLERANCES) is None


def test_the_docs_show_this_table():
    page = Path(__file__).parents[2] / "docs" / "stopping.md"
    assert table.markdown_table() in page.read_text(encoding="utf-8")
