"""A group's outcomes as Markdown. A † marks the problems that no rule was fitted to."""

import math
from collections.abc import Iterable
from itertools import product
from statistics import geometric_mean
from typing import NamedTuple

from .markdown import table
from .measure import COSTS, Case, Group, Outcome

# Two answers are the same if their norms agree so well.
SAME = 1e-5
TITLES = ["Jacobians", "residuals", "PC applications", "seconds"]
BEST, BEST_UNLAGGED = "the best peer for each", "the best that does not lag"


class Row(NamedTuple):
    case: Case
    outcomes: dict[str, Outcome]

    @property
    def is_aside(self) -> bool:
        return self.case.use != "fitted"

    @property
    def label(self) -> str:
        return self.case.name + " †" * self.is_aside


def best(outcomes: dict[str, Outcome], peers: list[str], cost: str) -> str | None:
    """The peer whose right answer cost the least."""
    right = (peer for peer in peers if peer in outcomes and outcomes[peer].is_right)
    return min(right, key=lambda peer: getattr(outcomes[peer], cost), default=None)


def ratios(pairs: Iterable[tuple[Outcome, Outcome]], cost: str) -> list[float]:
    """The first's cost over the second's, where both are right."""
    right = (pair for pair in pairs if pair[0].is_right and pair[1].is_right)
    costs = ([getattr(outcome, cost) for outcome in pair] for pair in right)
    return [first / second for first, second in costs if first > 0 and second > 0]


def mean(values: list[float]) -> str:
    return f"{geometric_mean(values):.2f}" if values else ""


def all_tables(group: Group, rows: list[Row], peers: list[str]) -> str:
    fields = {BEST_UNLAGGED: [peer for peer in peers if peer in group.unlagged], BEST: peers}
    for row, (title, field) in product(rows, fields.items()):
        if winner := best(row.outcomes, field, group.cost):
            row.outcomes[title] = row.outcomes[winner]
    bests = [title for title, field in fields.items() if len(field) > 1]
    solvers = [*group.ours, *peers]
    tables = [_verdicts(rows, solvers)]
    for ours in group.ours:
        tables.append(_costs(rows, ours, peers + bests, group.cost))
    tables.append(_every_solver(rows, solvers, group.cost))
    tables.append(_beside_the_best(rows, group.ours[0], peers, group.cost))
    return "\n".join(tables)


def _verdicts(rows: list[Row], solvers: list[str]) -> str:
    aside = [row for row in rows if row.is_aside]

    def count(rows: list[Row], solver: str, *verdicts: str) -> str:
        found = (row.outcomes[solver] for row in rows if solver in row.outcomes)
        return str(sum(outcome.verdict in verdicts for outcome in found))

    header = ["solver", f"right, of {len(rows)}", f"right †, of {len(aside)}"]
    header += ["wrong in silence", "false warnings"]
    cells = [
        [solver, count(rows, solver, "right", "alarm"), count(aside, solver, "right", "alarm")]
        + [count(rows, solver, "wrong"), count(rows, solver, "alarm")]
        for solver in solvers
    ]
    return table(header, cells)


def _costs(rows: list[Row], ours: str, peers: list[str], cost: str) -> str:
    """Geometric means, over the problems that both get right."""

    def pairs(peer: str, rows: Iterable[Row]) -> list[tuple[Outcome, Outcome]]:
        both = (row.outcomes for row in rows if {ours, peer} <= row.outcomes.keys())
        return [(outcomes[ours], outcomes[peer]) for outcomes in both]

    cells = []
    for peer in peers:
        every, aside = pairs(peer, rows), pairs(peer, (row for row in rows if row.is_aside))
        worst = f"{max(ratios(every, cost), default=math.nan):.2f}".replace("nan", "")
        means = [mean(ratios(every, each)) for each in COSTS]
        cells.append([peer, *means, mean(ratios(aside, cost)), worst])
    title = TITLES[COSTS.index(cost)]
    return table([f"{ours} over", *TITLES, f"{title} †", f"{title}, at worst"], cells)


def _cell(outcome: Outcome | None, cost: str) -> str:
    if not (outcome and outcome.is_right):
        return outcome.verdict if outcome else "–"
    value = getattr(outcome, cost)
    return f"{value:.2f}" if cost == "seconds" else str(value)


def _every_solver(rows: list[Row], solvers: list[str], cost: str) -> str:
    cells = [[row.label, *(_cell(row.outcomes.get(s), cost) for s in solvers)] for row in rows]
    return table([f"{TITLES[COSTS.index(cost)]} for a right answer", *solvers], cells)


def _beside_the_best(rows: list[Row], ours: str, peers: list[str], cost: str) -> str:
    """A star marks a peer whose answer is another solution than ours."""
    cells = []
    for row in rows:
        own, theirs = row.outcomes[ours], row.outcomes.get(BEST)
        peer = best(row.outcomes, peers, cost) or "none"
        if theirs and own.is_right and abs(own.norm - theirs.norm) > SAME * own.norm:
            peer += " *"
        pairs = [f"{_cell(own, each)} / {_cell(theirs, each)}" for each in COSTS]
        more = f"{own.mib - theirs.mib:.0f}".replace("nan", "") if theirs else ""
        cells.append([row.label, f"{own.unknowns:,}", peer, *pairs, more])
    return table([f"{ours} / the best peer", "unknowns", "peer", *TITLES, "MiB more"], cells)
