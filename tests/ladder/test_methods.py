"""Each method beside its textbook form, and the ladder that orders them."""

import json

import literal
import numpy as np
import pytest
from by_rows import Host
from maps import diffusion

from snes_aa.core.events import Kind
from snes_aa.core.point import Point
from snes_aa.ladder import rows
from snes_aa.options import OPTIONS, Settings
from snes_aa.reasons import Reason

F, PICARD, NEWTON, SOLUTION = diffusion(12, 300.0)
ZERO = np.zeros(12)
AUTO = rows.LADDERS["auto"]


def arctan(guess, **options):
    return Host(np.arctan, lambda x: np.diag(1 / (1 + x**2)), guess, **options)


def test_anderson_is_the_papers_algorithm():
    host = Host(F, PICARD, ZERO, most=7, preset="plain", depth=3).run("anderson")
    expected = literal.anderson(
        lambda u: u - np.linalg.solve(PICARD(u), F(u)), ZERO, 7, lambda _: 3
    )
    np.testing.assert_allclose(host.x, expected[3], rtol=1e-9)


def test_backtracking_far_from_the_root_is_newtons_method():
    host = Host(lambda x: x**3 - 2, lambda x: np.diag(3 * x**2), 50.0).run("backtracking")
    x = np.array([50.0])
    for iterate in host.iterates[:9]:
        np.testing.assert_allclose(iterate, x, rtol=1e-12)
        x = x - (x**3 - 2) / (3 * x**2)
    assert host.reason > 0 and host.x == pytest.approx(2 ** (1 / 3))


def test_with_a_costly_operator_and_no_history_it_is_the_chord_method():
    guess = 0.999 * SOLUTION
    host = Host(F, NEWTON, guess, cost=1e6, depth=0).run("newton")
    x = guess
    for iterate in host.iterates:
        np.testing.assert_allclose(iterate, x, rtol=1e-12)
        x = x - np.linalg.solve(NEWTON(guess), F(x))
    assert host.reason > 0 and host.operators_built == 1 < len(host.iterates) - 2


def test_a_dearer_operator_is_built_less_often():
    runs = [Host(F, NEWTON, SOLUTION / 2, cost=cost).run("newton") for cost in (0.01, 300)]
    assert runs[0].operators_built > runs[1].operators_built
    for run in runs:
        np.testing.assert_allclose(run.x, SOLUTION, rtol=1e-8)


@pytest.mark.parametrize("row", ["newton", "backtracking"])
@pytest.mark.parametrize("guess", [3.0, -1e4])
def test_a_line_search_mends_what_full_steps_cannot(row, guess):
    host = arctan(guess).run(row)
    assert host.reason > 0 and Kind.STEP_SHORTENED in host.kinds
    assert arctan(guess).run("lagged").reason == Reason.DIVERGED_LINE_SEARCH


def test_backtracking_never_lets_f_grow():
    host = Host(F, NEWTON, ZERO).run("backtracking")
    norms = [np.linalg.norm(F(x)) for x in host.built_at]
    assert host.reason > 0 and norms == sorted(norms, reverse=True)


def test_natural_monotonicity_does_not_mind_the_scale_of_an_equation():
    """Rosenbrock's valley, which two full steps cross."""

    def run(row):
        valley = Host(
            lambda x: np.array([1e3 * (x[1] - x[0] ** 2), 1 - x[0]]),
            lambda x: np.array([[-2e3 * x[0], 1e3], [-1, 0]]),
            [0.5, 0.25],
        )
        return valley.run(row)

    assert len(run("newton").records) <= 4 < len(run("backtracking").records)


def test_picard_with_no_history_is_plain_iteration():
    host = Host(F, NEWTON, ZERO, PICARD, most=3, preset="plain", depth=0).run("picard_alone")
    x = ZERO
    for iterate in host.iterates:
        np.testing.assert_allclose(iterate, x, rtol=1e-10)
        x = x - np.linalg.solve(PICARD(x), F(x))


def test_picard_keeps_an_operator_that_has_stopped_drifting():
    host = Host(F, NEWTON, ZERO, PICARD).run("picard_alone")
    np.testing.assert_allclose(host.x, SOLUTION, rtol=1e-8)
    assert host.operators_built < 0.8 * len(host.records)


def test_picard_is_promoted_to_newton_near_the_solution():
    host = Host(F, NEWTON, ZERO, PICARD).run("following")
    assert "a full step works; now keeping the operator" in host.story
    assert host.ladder.method.has_handed_over
    np.testing.assert_allclose(host.x, SOLUTION, rtol=1e-8)


def test_a_promotion_that_fails_leaves_picards_iterates_as_they_were():
    def run(row):
        return Host(F, lambda u: -NEWTON(u), ZERO, PICARD, most=5).run(row)

    tried, untried = run("patient_picard"), run("picard_alone")
    assert tried.operators_built > untried.operators_built
    np.testing.assert_allclose(tried.iterates, untried.iterates, rtol=1e-12)


def test_the_homotopy_goes_round_folds_to_the_only_root():
    host = Host(lambda x: x**3 - 3 * x - 3, lambda x: np.diag(3 * x**2 - 3), -2.0).run("homotopy")
    assert "the homotopy reached 1" in host.story
    assert host.reason > 0 and host.x == pytest.approx(2.1038034)
    assert any(abs(x) < 1 for x in host.iterates), "the branch between the folds was not followed"


def test_each_row_takes_over_from_one_that_fails():
    host = Host(F, lambda u: np.zeros((12, 12)), ZERO, PICARD).run(*AUTO)
    assert host.story.startswith("operator built: there was none; the linear solve failed; ")
    assert "now Picard's" in host.story
    np.testing.assert_allclose(host.x, SOLUTION, rtol=1e-8)


def test_a_row_may_begin_again_at_the_guess():
    host = arctan(3.0).run("lagged", "backtracking")
    assert host.reason > 0 and "from the initial guess" in host.story
    assert sum(x == 3 for x in host.built_at) == 2


def test_only_a_start_is_looked_for_where_f_is_not_defined():
    host = Host(np.log, np.diag, -1.0).run(*AUTO)
    assert host.reason == Reason.DIVERGED_FUNCTION_NANORINF
    assert host.kinds[-1] is Kind.NO_START_FOUND and not host.operators_built


def test_the_ladders_place_survives_json():
    host = Host(F, lambda u: np.zeros((12, 12)), ZERO, PICARD, most=4).run(*AUTO)
    other = host.ladder_of(AUTO)
    other.restore(json.loads(json.dumps(host.ladder.state())))
    assert other.row == "picard" and other.state() == host.ladder.state()


def test_every_row_is_in_use():
    chosen = {row for ladder in rows.LADDERS.values() for row in ladder}
    chosen |= set(rows.chosen(Settings(homotopy=True)))
    named = set(OPTIONS["ladder"].kind.known)
    assert chosen | named | {rows.HIERARCHY} == set(rows.ROWS)
    assert named - {"diagonal_homotopy", "backtracking"} == set(AUTO) == set(rows.LADDERS["stable"])


@pytest.mark.parametrize("power", [3, 5, 9])
def test_a_hardening_law_is_searched_on_its_energy(power):
    """From zero, Newton's step is too long by a factor of thousands."""
    differences = np.eye(21, 20) - np.eye(21, 20, k=-1)

    def F(u):
        strain = differences @ u
        return differences.T @ (1e-4 * strain + strain**power) - 0.1

    def jacobian(u):
        return differences.T * (1e-4 + power * (differences @ u) ** (power - 1)) @ differences

    ours, bt = (Host(F, jacobian, np.zeros(20)).run(row) for row in ("newton", "backtracking"))
    # The stress falls by the load at each node, and by symmetry is zero in the middle.
    strain = differences @ ours.x
    np.testing.assert_allclose(
        1e-4 * strain + strain**power, 0.1 * np.arange(10, -11, -1), atol=1e-9
    )
    assert bt.reason > 0 and ours.operators_built < bt.operators_built


def test_the_floor_of_an_operator_from_an_earlier_solve_ends_nothing():
    """It is so large that the square of w underflows."""
    factors = iter([1e200])
    host = Host(F, lambda u: next(factors, 1) * NEWTON(u), SOLUTION / 2)
    host.operator().setup(Point(SOLUTION, ZERO))
    np.testing.assert_allclose(host.run("newton").x, SOLUTION, rtol=1e-8)
