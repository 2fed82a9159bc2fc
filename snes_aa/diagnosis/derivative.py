"""Whether the operator is the derivative of F, block by block."""

from typing import NamedTuple

import numpy as np

from ..checks.differences import LENGTH
from .case import Case

# By judgement: far above the error of a central difference, and below any that slows Newton.
WRONG = 1e-3


class Mismatch(NamedTuple):
    share: float
    words: str


def mismatch(case: Case) -> Mismatch | None:
    """The worst block's, if there is one."""
    space, fields = case.space, case.fields
    x = case.nearby(case.best)
    if x is None or not (case.linear and case.linear.set_up(x)):
        return None
    scales, count = case.differences.scale(x), len(fields.names)
    # A rough vector shows the highest derivatives, and a smooth one the terms that they hide.
    smooth = case.linear.solve(abs(case.linear.apply(scales * space.random(1)[0])))
    vectors = [scales * space.random(1)[0]] + [smooth] * bool(0 < space.norm(smooth) < np.inf)
    shares = np.zeros((count, count))
    for column in range(count):
        for whole in vectors:
            arguments = case.linear.apply, x, whole * (fields.labels == column)
            found, again = (case.differences.misfit(*arguments, n * LENGTH) for n in (1, 7))
            # Noise in F would not give the same for two lengths.
            is_real = abs(found - again) < found / 10
            shares[:, column] = np.maximum(shares[:, column], is_real * found)
    row, column = map(int, np.unravel_index(np.argmax(shares), shares.shape))
    if not (share := float(shares[row, column])) > WRONG:
        return None
    block = f" in the rows of {fields.title(row)} and the columns of {fields.title(column)}"
    words = f"The operator differs from differences of F by {share:.1%}" + block * (count > 1)
    return Mismatch(share, words + ".")
