"""Seeded scripts that are written for Newton's method, with the exact answer to each solve."""

import warnings
from itertools import count

import numpy as np
from helpers import WORLD, fill, fill_matrix, set_options, vector, whole
from petsc4py import PETSc

import snes_aa

_prefixes = count()
DIRECT = {"ksp_type": "preonly", "pc_type": "lu" if WORLD.size == 1 else "redundant"}
KRYLOV = [
    {"ksp_type": "gmres", "pc_type": "jacobi"},
    {"ksp_type": "gmres", "pc_type": "none", "ksp_rtol": 1e-10},
    {"ksp_type": "bcgs", "pc_type": "jacobi", "ksp_rtol": 1e-7},
    {"ksp_type": "gmres", "pc_type": "jacobi", "snes_ksp_ew": True},
    {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_error_if_not_converged": True},
    {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_max_it": 8, "snes_max_linear_solve_fail": 99},
]
OPTIONS = {
    "snes_linesearch_type": ["basic", "bt", "cp", "nleqerr"],
    "snes_max_it": [3, 5, 8, 12, 25, 100],
    "snes_max_funcs": [40, 200, 100_000],
    "snes_rtol": [1e-4, 1e-6, 1e-10, 1e-13],
    "snes_stol": [0, 1e-5, 1e-10],
    "snes_lag_jacobian": [2],
    "snes_lag_preconditioner": [3],
    "snes_force_iteration": [True],
    "snes_divergence_tolerance": [10],
    "snes_error_if_not_converged": [True],
    "snes_max_fail": [3],
}
LAWS = [
    (lambda u: 0 * u, lambda u: 0 * u),
    (lambda u: u**3, lambda u: 3 * u**2),
    (np.expm1, np.exp),
    (np.arctan, lambda u: 1 / (1 + u**2)),
    (lambda u: np.maximum(u, 0) ** 2, lambda u: 2 * np.maximum(u, 0)),
    (np.sinh, np.cosh),
]


class Script:
    """A monotone problem, so that its root is the only one, in random units."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.n = n = 2 * int(random.integers(2, 13))
        self.law, self.slope = LAWS[random.integers(len(LAWS))]
        steps = np.diff(np.eye(n + 2)[:, 1:-1], axis=0)
        self.matrix = steps.T * random.uniform(0.5, 2, n + 1) * n @ steps
        self.is_symmetric = random.random() < 0.6
        if not self.is_symmetric:
            self.matrix += random.uniform(0, n) * (np.eye(n) - np.eye(n, k=-1))
        self.reaction = 10 ** random.uniform(-1, 1.5, n)
        self.has_bounds = random.random() < 0.4
        self.lower, self.upper = np.full(n, -np.inf), np.full(n, np.inf)
        if self.has_bounds:
            self.lower = np.where(random.random(n) < 0.7, -random.uniform(0, 1, n), -np.inf)
            self.upper = np.where(random.random(n) < 0.3, random.uniform(0.1, 2, n), np.inf)
        # With bounds the sign of F has a meaning, and PETSc's tolerance on them is absolute.
        self.factor = self._power(6) * (1 if self.has_bounds else random.choice([-1, 1]))
        self.block = int(random.choice([1, 2]))
        self.units = np.resize(
            [self._power(2 if self.has_bounds else 6) for _ in range(self.block)], n
        )
        self.offset = 300.0 * (random.random() < 0.2)
        self.loads = [random.uniform(1, 8) * np.sin(random.uniform(1, 9) * np.arange(n) / n + 1)]
        for change in 10 ** random.uniform(-3, 0.3, 3):
            self.loads.append(self.loads[-1] * (1 + change * random.uniform(-1, 1)) + change)
        self.resets = random.random() < 0.3
        self._choose_solver()

    def _power(self, digits):
        return 10 ** self.random.uniform(-digits, digits) if self.random.random() < 0.5 else 1.0

    def _choose_solver(self):
        random = self.random
        kinds = ["aij", "aij", "baij", "dense", "nest", "mf_operator", "fd"]
        self.kind = random.choice(kinds + ["sbaij"] * (self.is_symmetric and self.block == 1))
        self.options = dict(KRYLOV[random.integers(len(KRYLOV))])
        if self.kind in ("aij", "fd", "baij", "dense") and random.random() < 0.6:
            self.options = dict(DIRECT)
        if self.kind in ("mf_operator", "fd"):
            self.options[f"snes_{self.kind}"] = True
        for name, values in OPTIONS.items():
            if random.random() < 0.15:
                self.options[name] = values[random.integers(len(values))]

    def function(self, u, load):
        return self.matrix @ u + self.reaction * self.law(u) - load

    def jacobian(self, u):
        return self.matrix + np.diag(self.reaction * self.slope(u))

    def exact(self, load):
        """By projected Gauss–Seidel, and then Newton's method on the free entries."""
        u = np.clip(np.zeros(self.n), self.lower, self.upper)
        for _ in range(200):
            moved = u - self.function(u, load) / self.jacobian(u).diagonal()
            is_free = (self.lower < moved) & (moved < self.upper)
            step = np.clip(moved, self.lower, self.upper) - u
            rest = -self.function(u, load) - self.jacobian(u)[:, ~is_free] @ step[~is_free]
            step[is_free] = np.linalg.solve(
                self.jacobian(u)[np.ix_(is_free, is_free)], rest[is_free]
            )
            u = u + step / max(abs(step).max(), 1)
            if abs(step).max() < 1e-13:
                return u
        raise AssertionError("the exact answer was not found")

    def run(self, solver):
        """For each solve: its reason, the error of its worst field, its Jacobians and warnings."""
        snes, self.built = self._snes(solver), 0
        x, results = vector(self._outer(np.zeros(self.n))), []
        x.setBlockSize(self.block) if x.getLocalSize() % self.block == 0 == WORLD.size - 1 else None
        for load in self.loads:
            self.load = load
            if self.resets:
                fill(x, self._outer(np.zeros(self.n)))
            before = self.built
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always", snes_aa.SolverWarning)
                try:
                    snes.solve(None, x)
                except PETSc.Error as error:
                    self.error = error
                    return [*results, (-99, np.inf, 0, [repr(error.__cause__ or error)])]
            exact = self.exact(self.load)
            errors = abs(self._inner(whole(x).real) - exact) / abs(exact + self.offset).max()
            words = [str(each.message) for each in said if each.category is snes_aa.SolverWarning]
            results.append((snes.reason, errors.max(), self.built - before, WORLD.bcast(words)))
            fill(x, self._outer(exact))
        return results

    def _outer(self, u):
        return (u + self.offset) * self.units

    def _inner(self, x):
        return x / self.units - self.offset

    def _snes(self, solver):
        snes, rows = PETSc.SNES().create(WORLD), self.factor / self.units
        template = vector(np.zeros(self.n))

        def function(_, x, f):
            with np.errstate(all="ignore"):
                fill(f, rows * self.function(self._inner(whole(x).real), self.load))

        def jacobian(_, x, J, P):
            self.built += 1
            with np.errstate(all="ignore"):
                values = rows[:, None] * self.jacobian(self._inner(whole(x).real)) / self.units
            fill_matrix(P.getNestSubMatrix(0, 0) if self.kind == "nest" else P, values)
            P.assemble()
            J.assemble()

        snes.setOptionsPrefix(prefix := f"random{next(_prefixes)}_")
        snes.setFunction(function, template)
        snes.setJacobian(jacobian, self._matrix(template))
        theirs = {"snes_type": "vinewtonrsls" if self.has_bounds else "newtonls"}
        set_options(prefix, **self.options | theirs | solver)
        snes.setFromOptions()
        if self.has_bounds:
            bounds = (self._outer(bound).clip(-1e300, 1e300) for bound in (self.lower, self.upper))
            snes.setVariableBounds(*map(vector, bounds))
        return snes

    def _matrix(self, template):
        matrix = PETSc.Mat().create(WORLD)
        matrix.setSizes((template.getSizes(),) * 2)
        matrix.setType(self.kind if self.kind in ("baij", "sbaij", "dense") else "aij")
        matrix.setUp()
        if self.kind == "sbaij":
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        fill_matrix(matrix, np.eye(self.n))
        return PETSc.Mat().createNest([[matrix]], comm=WORLD) if self.kind == "nest" else matrix


def complaints(seed, solver):
    """How we do worse than Newton on this script, in the solves that it gets right."""
    script, found = Script(seed), []
    tolerance = max(
        script.options.get("snes_rtol", 1e-8) ** 0.75, script.options.get("snes_stol", 0)
    )
    ours = iter(script.run(solver))
    for number, (reason, error, *_) in enumerate(script.run({})):
        own_reason, own_error, _, said = next(ours, (-99, np.inf, 0, []))
        allowed = 30 * max(tolerance, 1e-7)
        if reason > 0 and error <= allowed:
            if own_reason <= 0 or own_error > allowed:
                found.append(f"solve {number}: reason {own_reason}, error {own_error:.0e}, {said}")
            elif said and max(error, own_error) < 1e-7:
                found.append(f"solve {number}: a false warning, {said}")
        elif own_reason > 0 and own_error > max(allowed, 1e-3) and not said:
            found.append(f"solve {number}: wrong in silence, by {own_error:.0e}")
        if own_reason == -99:
            break
    return found
