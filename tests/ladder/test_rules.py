"""The rules that decide on counts alone."""

import math

import pytest

from snes_aa.core.age import Drift, Renewal
from snes_aa.core.events import Journal, Kind, Rebuild
from snes_aa.core.progress import Patience, Stagnation
from snes_aa.reasons import Reason
from snes_aa.records import Record


def test_stagnation_counts_from_the_last_halving():
    stagnation, counts = Stagnation(), []
    for norm in (8, 7, 5, 4, 3, 1):
        stagnation.follow(norm)
        counts.append(stagnation.count)
    assert counts == [0, 1, 2, 0, 1, 0]
    assert stagnation.steps_per_halving == pytest.approx(5 / 3)


def test_a_renewal_is_due_once_progress_has_dried_up():
    renewal = Renewal()
    for _ in range(50):
        renewal.add(1, 2.0, cost=10)
    assert not renewal.is_due(10)
    for _ in range(3):
        renewal.add(1, 0.0, cost=10)
    assert renewal.is_due(10)


def test_rebuilds_are_spaced_by_the_drift():
    drift, intervals = Drift(), []
    for change in (0.001, 0.001, 0.001, 0.05, 0.12, math.nan):
        drift.rebuilt(change)
        intervals.append(drift.interval)
    assert intervals == [2, 4, 8, 8, 2, 1]


def test_patience_counts_operators_since_the_last_progress():
    patience = Patience(3, last=10)
    signs = {11: False, 12: False, 13: True, 15: False, 16: False}
    assert [patience.is_spent(*each) for each in signs.items()] == [False] * 4 + [True]


def test_events_are_data_that_print_into_their_own_record():
    journal, records = Journal(), [Record(0), Record(1)]
    journal.note(Kind.STEP_SHORTENED, length=0.25)
    journal.note(Kind.OPERATOR_BUILT, cause=Rebuild.STEP_SHORTENED)
    journal.end_iteration(records[0])
    journal.note(Kind.FAILED, reason=Reason.DIVERGED_INNER)
    journal.end_iteration(records[1])
    assert [record.event for record in records] == [
        "step shortened to 0.25; operator built: the step was shortened",
        "the NPC failed",
    ]
    assert [event.iteration for event in journal.events] == [0, 0, 1]
    assert journal.events[0].details == {"length": 0.25}
