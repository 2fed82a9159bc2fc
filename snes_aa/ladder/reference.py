"""The user's own Newton iteration, with none of our rules. The host runs it."""

from ..methods.method import Context, Failure, Method, Start


class Reference(Method):
    doing = "your own Newton iteration"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.map = self.problem.map

    @property
    def operator(self) -> None:
        return None

    def can_take_over(self) -> bool:
        return self.context.reference is not None

    def run(self, start: Start) -> Failure | Start:
        assert self.context.reference
        self._announce(start)
        return self.context.reference(self.accelerator.ask() if start.is_under_way else None)
