"""What the plugin raises. Each is raised on every rank."""


class SetupError(ValueError):
    """An option or the problem's set-up cannot be used."""


class InnerProductError(SetupError):
    """The inner product does not fit the problem, or is not positive semidefinite."""


class CheckpointError(SetupError):
    """A checkpoint cannot be written, or cannot be read into this solve."""


class SolverWarning(UserWarning):
    """The solve goes on, but perhaps not as the user meant."""
