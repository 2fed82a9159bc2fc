"""The paper's algorithm with dense arrays and no cleverness: the truth for the agreement tests."""

import numpy as np


def safeguard(F, sine):
    kept, Q = [], F[:, :0]
    for j, column in enumerate(F.T):
        if not column.any():
            continue
        if np.linalg.norm(column - Q @ (Q.conj().T @ column)) >= sine * np.linalg.norm(column):
            kept.append(j)
            Q = np.linalg.qr(F[:, kept])[0]
    return kept


def filtered(F, sine, cond):
    """The safeguard's columns, less the oldest while their condition number exceeds ``cond``."""
    kept = safeguard(F, sine)
    while cond and kept and np.linalg.cond(F[:, kept]) > cond:
        kept.pop()
    return kept


def length_filter(F, sine, limit):
    """How many columns Pollock and Rebholz's bound on cond(F) allows."""
    lengths = np.linalg.norm(F, axis=0)
    t2, rho = 1 - sine**2, ((np.sqrt(1 - sine**2) + sine) / sine) ** 2
    b = [1 / lengths[0] ** 2]
    for j in range(1, len(lengths)):
        middle = sum(t2 * rho ** (j - i - 1) / (sine * lengths[i]) ** 2 for i in range(1, j))
        b.append((t2 * rho ** (j - 1) / lengths[0] ** 2 + middle + 1 / lengths[j] ** 2) / sine**2)
    return np.count_nonzero(np.cumsum(lengths**2) * np.cumsum(b) <= limit**2)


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
        kept = filtered(root @ F, sine, cond)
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


def likeliest_curvature(D, F):
    """√b for rows of F that are Gaussian with covariance aG + bK, by a search over r = b/a."""
    G, S, m = D.T @ D, F.T @ F, D.shape[1]
    K = G**2 + 1e-3 * np.diag(G.diagonal() ** 2)
    spectrum = np.linalg.eigvals(np.linalg.solve(K, G)).real
    fits = []
    for r in 10 ** np.arange(np.log10(spectrum.min()) - 2, np.log10(spectrum.max()) + 2, 0.25):
        a = np.trace(np.linalg.solve(G + r * K, S)) / m
        fits.append((m * np.log(a) + np.linalg.slogdet(G + r * K)[1], np.sqrt(r * a)))
    return min(fits)[1], K


def penalised(g, x, steps, depth, weight, beta=1.0, root=None):
    """‖w‖ at each iterate of the default method, with no recovery and no safeguard."""
    root = np.eye(len(x)) if root is None else root
    iterates, residuals = [x], [g(x) - x]
    age = 0
    for _ in range(steps):
        x, w = iterates[0], residuals[0]
        D = (np.reshape(iterates[1 : depth + 1], (-1, len(x))) - x).T
        F = (np.reshape(residuals[1 : depth + 1], (-1, len(x))) - w).T
        matrix = (root @ F).T @ (root @ F)
        if D.shape[1] > 1:
            fitted, K = likeliest_curvature(root @ D, root @ F)
            # It is fitted again once a tenth of the columns are new.
            if (age := age + 1) > D.shape[1] / 10:
                size, age = fitted, 0
            stretches = np.linalg.norm(root @ (D + beta * F), axis=0) / np.linalg.norm(
                root @ D, axis=0
            )
            matrix += (weight * size / max(np.sort(stretches)[len(K) // 2], 1)) ** 2 * K
        c = np.linalg.solve(matrix, -(root @ F).T @ (root @ w))
        x = x + D @ c + beta * (w + F @ c)
        iterates.insert(0, x)
        residuals.insert(0, g(x) - x)
    return np.linalg.norm(root @ np.transpose(residuals[::-1]), axis=0)
