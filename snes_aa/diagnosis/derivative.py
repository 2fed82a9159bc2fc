"""Whether the operator is the derivative of F, block by block."""

from typing import NamedTuple

import numpy as np

from .case import MOST_FIELDS, Case
from .report import Cause, Finding

# Both are by judgement. The first is far above the error of a central difference. An operator that
# is off by less than the second still converges.
WRONG, GROSS = 1e-3, 0.1


class Mismatch(NamedTuple):
    share: float
    words: str

    @property
    def is_gross(self) -> bool:
        return self.share > GROSS


def wrong_jacobian(case: Case, evidence: str) -> Finding:
    remedy = f"set {case.option('mf_operator')}" if case.is_snes else "leave out jac"
    advice = f"Mend the operator, or {remedy}."
    if case.settings.operator != "auto":
        advice += (
            " If it is meant as Picard's, its iteration does not suit this problem: try "
            f"{case.settings.flag('operator')} auto."
        )
    return Finding(Cause.WRONG_JACOBIAN, evidence, advice)


def mismatch(case: Case, near: np.ndarray) -> Mismatch | None:
    """The worst block's, if there is one."""
    space, fields = case.space, case.fields
    if not case.linear or (x := case.nearby(near)) is None or not case.linear.set_up(x):
        return None
    scales, count = case.differences.scale(x), len(fields.names)
    # A rough vector shows the highest derivatives, and a smooth one the terms that they hide.
    smooth = case.linear.solve(abs(case.linear.apply(scales * space.random(1)[0])))
    vectors = [scales * space.random(1)[0]] + [smooth] * bool(0 < space.norm(smooth) < np.inf)
    shares = np.zeros((count, count))
    by_blocks = count <= MOST_FIELDS
    for column in range(count if by_blocks else 1):
        for whole in vectors:
            arguments = (
                case.linear.apply,
                x,
                whole * (fields.labels == column) if by_blocks else whole,
            )
            found, again = (
                case.differences.misfit(*arguments, n * case.differences.length) for n in (1, 7)
            )
            # Noise in F would not give the same for two lengths.
            is_real = abs(found - again) < found / 10
            shares[:, column] = np.maximum(shares[:, column], is_real * found)
    row, column = map(int, np.unravel_index(np.argmax(shares), shares.shape))
    if not (share := float(shares[row, column])) > WRONG:
        return None
    block = f" in the rows of {fields.title(row)} and the columns of {fields.title(column)}"
    words = f"The operator differs from differences of F by {share:.1%}" + block * (
        by_blocks and count > 1
    )
    return Mismatch(share, words + ".")
