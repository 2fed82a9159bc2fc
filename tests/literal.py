"""The paper's algorithm with dense arrays and no cleverness: the truth for the agreement tests."""

import numpy as np


def safeguard(F, sine):
    kept = []
    for j, column in enumerate(F.T):
        if not column.any():
            continue
        Q = np.linalg.qr(F[:, kept])[0] if kept else F[:, :0]
        if np.linalg.norm(column - Q @ (Q.conj().T @ column)) >= sine * np.linalg.norm(column):
            kept.append(j)
    return kept


def anderson(
    g, x, steps, depth, *, beta=1.0, sine=0.0, root=None, forever=False, cond=0, svd=0, clear=None
):
    """Returns ‖w‖ at each iterate, m_eff and θ of each step, and the last iterate.

    ``depth`` maps the norms so far to m, and ``beta`` may map θ to β. The norm is ‖root w‖₂.
    ``clear`` says from the step's number whether to empty the history first.
    """
    root = np.eye(len(x)) if root is None else root
    w = g(x) - x
    norms, depths, gains, columns = [np.linalg.norm(root @ w)], [], [], []
    for k in range(steps):
        if clear and clear(k):
            columns = []
        m = min(depth(norms), len(columns))
        E, F = (np.array([c[i] for c in columns[:m]]).reshape(m, len(x)).T for i in (0, 1))
        kept = safeguard(root @ F, sine)
        while cond and kept and np.linalg.cond(root @ F[:, kept]) > cond:
            kept.pop()
        E, F = E[:, kept], F[:, kept]
        if forever:
            columns = [columns[j] for j in kept] + columns[m:]
        if svd:
            gamma = np.linalg.pinv(root @ F, svd) @ (root @ w)
        else:
            Q, R = np.linalg.qr(root @ F)
            gamma = np.linalg.solve(R, Q.conj().T @ (root @ w))
        gain = np.linalg.norm(root @ (w - F @ gamma)) / norms[-1]
        damping = 1.0 if k == 0 else beta(gain) if callable(beta) else beta
        x_new = x - E @ gamma + damping * (w - F @ gamma)
        w_new = g(x_new) - x_new
        columns.insert(0, (x_new - x, w_new - w))
        x, w = x_new, w_new
        norms.append(np.linalg.norm(root @ w))
        depths.append(len(kept))
        gains.append(gain)
    return np.array(norms), depths, np.array(gains), x
