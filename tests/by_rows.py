"""The host of `root`, with the rows, the cost and Picard's operator that a test chooses."""

import numpy as np

from snes_aa.api.functions import UserFunction
from snes_aa.api.request import Request
from snes_aa.api.root import FACTS
from snes_aa.arrays.evaluation import Evaluator
from snes_aa.arrays.operator import ArrayOperator
from snes_aa.arrays.problem import ArrayProblem, mass_of
from snes_aa.arrays.solve import ArrayHost, ArraySolve
from snes_aa.ladder.ladder import Ladder
from snes_aa.ladder.stable import StableTarget
from snes_aa.methods.method import Context


class Host(ArrayProblem):
    """A solve ends when ‖F‖ and ‖w‖ are below ``atol``. It keeps each x that the monitors see."""

    def __init__(
        self, F, jacobian, guess, picard=None, cost=10.0, atol=1e-10, most=400, mass=None, **options
    ):
        self.F, self.jacobian, self.built_at, self.iterates = F, jacobian, [], []
        options |= {"max_operators": 0, "reuse": 0}
        request = Request(0, atol, None, None, None, options, FACTS)
        request.lay_out(guess := np.array(guess, float, ndmin=1), guess)
        self.solve, log = request.start(guess)
        evaluator = Evaluator(self.solve, UserFunction(F, "F", request.layout, None, ()))
        self._in_use, self._cost = None, cost
        self._picard = self._operator_from(evaluator, picard or jacobian)
        given = None if mass is None else mass_of(self.solve.space, np.full(len(guess), mass))
        super().__init__(evaluator, self._operator_from(evaluator, jacobian), False, given)
        host = ArrayHost(evaluator, request.tolerances(most)._replace(stol=0.0))
        host.newtons_stol, self.records = 0.0, log.records
        log.listener = lambda _: self.iterates.append(host.shown.x.copy())
        self.driver = ArraySolve(self, host, request.accelerator, log).driver

    def _operator_from(self, evaluator, matrix_at):
        def build(x, function):
            self._in_use = operator
            self.built_at.append(x.copy())
            return np.atleast_2d(matrix_at(x))

        priced = type("Priced", (ArrayOperator,), {"cost": self._cost})
        operator = priced(evaluator, build, "the given operator")
        return operator

    def operator(self, kind=None):
        return self._picard if kind == "picard" else super().operator()

    def operator_in_use(self):
        return self._in_use

    def ladder_of(self, rows):
        driver = self.driver
        return Ladder(Context(self.solve, self, driver, driver.accelerator), driver, rows)

    def run(self, *rows):
        self.ladder = self.outermost = self.ladder_of(rows)
        if self.solve.settings.target == "stable":
            self.outermost = StableTarget(self.ladder, self.driver)
        with np.errstate(all="ignore"):
            stop = self.outermost.run()
        self.reason, self.x = stop.reason, stop.point and stop.point.x
        self.kinds = [event.kind for event in self.solve.journal.events]
        self.story = "; ".join(map(str, self.solve.journal.events))
        return self
