"""The SNES type: PETSc's callbacks, and the way to give it Python objects."""

from dataclasses import dataclass, field
from typing import Any

from petsc4py import PETSc

from . import callbacks, capi, collective, maps, parsing, reference, stopping
from .errors import SetupError
from .iteration import Iteration
from .monitors import Monitors
from .options import OPTIONS, Settings
from .records import Record
from .workspace import Workspace

OBJECTS = ("field_sets", "newton_jacobian")


@dataclass
class _Choices:
    """Lives on the SNES, because each setFromOptions may replace the context."""

    python: dict[str, Any] = field(default_factory=dict)
    database: dict[str, Any] = field(default_factory=dict)
    revision: int = 0
    has_default_tolerances: bool = False
    solves: int = 0
    restarted_from: str | None = None
    files_begun: set[str] = field(default_factory=set)
    warnings_given: set[str] = field(default_factory=set)

    @staticmethod
    def of(snes: PETSc.SNES) -> "_Choices":
        if snes.getAttr("snes_aa") is None:
            snes.setAttr("snes_aa", _Choices())
        return snes.getAttr("snes_aa")

    def change(self, snes: PETSc.SNES, python: dict[str, Any], database: dict[str, Any]) -> None:
        """Add to the choices, or raise and leave them as they were."""
        python = {
            name: value for name, value in (self.python | python).items() if value is not None
        }
        database = self.database | database
        parsing.resolve(_Choices(python, database).split()[0], snes.getOptionsPrefix() or "")
        self.python, self.database = python, database
        self.revision += 1

    def split(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options, and the Python objects that are none."""
        objects = {name: self.python[name] for name in OBJECTS if self.python.get(name) is not None}
        given: dict[str, Any] = {}
        for values in ({k: v for k, v in self.python.items() if k not in OBJECTS}, self.database):
            given.update(values)
            if not isinstance(given.get("inner_product", ""), str):
                objects["inner_product"], given["inner_product"] = given["inner_product"], "user"
        return given, objects


def configure(snes: PETSc.SNES, **choices: Any) -> None:
    """Set ``-snes_aa_`` options from Python, before or after ``setFromOptions``.

    As elsewhere in PETSc, the options database has the last word. Call this on every rank.

    Parameters
    ----------
    snes
        The solver. In Firedrake it is ``solver.snes``.
    **choices
        Any option, without ``-snes_aa_``; None undoes an earlier choice. Beyond the listed values:

        ``depth_policy``, ``damping``
            A function of a `Progress` that returns the depth, or β. Rank 0's answer counts.
        ``inner_product``
            A Mat, a Vec of weights, or in Firedrake a bilinear form.
        ``field_sets``
            One IS for each field, if the DM or the Vec does not define them.
        ``newton_jacobian``
            ``(callback, J)`` or ``(callback, J, P)``, as for ``setJacobian``.
    """
    for name in choices.keys() - OPTIONS.keys() - set(OBJECTS):
        raise SetupError(f"{name} is not an option. Did you mean {parsing.nearest_name(name)}?")
    _Choices.of(snes).change(snes, choices, {})


class AndersonSNES:
    """Safeguarded Anderson acceleration with dynamic depth.

    Select it with ``-snes_type python -snes_python_type snes_aa.AndersonSNES``, and reach it
    through ``snes.getPythonContext()``.

    Attributes
    ----------
    settings
        The options in force.
    history
        One `Record` for each iteration of the last solve.
    evaluations, linear_iterations
        The last solve's map evaluations, and its linear iterations, an NPC's and Newton's included.
    reductions
        The sums over ranks that the last solve made for its own sake.
    """

    def __init__(self) -> None:
        self.settings = Settings()
        self.history: list[Record] = []
        self.evaluations = self.linear_iterations = self.reductions = 0
        self._objects: dict[str, Any] = {}
        self._revision = -1
        self._work: Workspace | None = None
        self._converged = False
        self._map_name = ""

    def create(self, snes: PETSc.SNES) -> None:
        capi.living[id(self)] = snes.handle
        choices = _Choices.of(snes)
        if not choices.has_default_tolerances:
            choices.has_default_tolerances = True
            stopping.set_default_tolerances(snes)

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        _Choices.of(snes).change(snes, {}, parsing.read_database(snes.getOptionsPrefix() or ""))
        self._refresh(snes)
        if PETSc.Options().hasName("help"):
            PETSc.Sys.Print(reference.help_text(self.settings), comm=snes.getComm())

    def setUp(self, snes: PETSc.SNES) -> None:
        self._refresh(snes)
        self._map_name = maps.choose(snes, self.settings)
        if self._map_name == "ksp":
            capi.set_up_matrices(snes)

    def solve(self, snes: PETSc.SNES, rhs: PETSc.Vec | None, x: PETSc.Vec) -> None:
        self.setUp(snes)
        if capi.has_bounds(snes):
            raise SetupError(
                "snes_aa.AndersonSNES cannot keep to variable bounds. Use -snes_type vinewtonrsls, "
                "or put the projection into the map"
            )
        choices, work = _Choices.of(snes), self._workspace(snes, x)
        restart = None if choices.restarted_from == self.settings.restart else self.settings.restart
        monitors = Monitors(snes, self.settings, choices.solves, choices.files_begun)
        choices.solves += 1
        iteration = Iteration(snes, x, self._map_name, work, monitors)
        self.history, self._converged = iteration.records, False
        work.space.reductions = 0
        locks = capi.read_locks(x)
        try:
            reason = iteration.run(restart)
        except BaseException as error:
            capi.unlock(x, keep=locks)
            capi.unlock(iteration.map.function)
            iteration.leave_best()
            snes.setConvergedReason(0)
            self.reset(snes)
            if (cause := callbacks.original_error(error)) is error:
                raise
            raise cause from cause.__cause__
        finally:
            monitors.close()
            self.evaluations = iteration.evaluations
            self.linear_iterations = iteration.map.linear_iterations
            self.reductions = work.space.reductions
        choices.restarted_from, self._converged = self.settings.restart, reason > 0
        snes.setConvergedReason(reason)
        monitors.report_failures()

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        self._refresh(snes)
        viewer.printfASCII("  Anderson acceleration (Pollock and Rebholz)\n")
        viewer.printfASCII(f"    map in use: {self._map_name or 'not yet chosen'}\n")
        for line in reference.view_lines(self.settings):
            viewer.printfASCII(f"    {line}\n")
        if self._work and self._work.newton:
            viewer.pushASCIITab()
            self._work.newton.snes.view(viewer)
            viewer.popASCIITab()

    def reset(self, snes: PETSc.SNES) -> None:
        if self._work:
            self._work.destroy()
        self._work = None

    def destroy(self, snes: PETSc.SNES) -> None:
        capi.living.pop(id(self), None)
        self.reset(snes)

    def _refresh(self, snes: PETSc.SNES) -> None:
        """Take up whatever has been chosen since we last looked."""
        choices = _Choices.of(snes)
        if self._revision == choices.revision:
            return
        given, objects = choices.split()
        self.settings = parsing.resolve(given, snes.getOptionsPrefix() or "")
        self._objects, self._revision = objects, choices.revision
        self.reset(snes)
        for message in parsing.doubts(given, self.settings):
            if message not in choices.warnings_given:
                choices.warnings_given.add(message)
                collective.warn(snes.getComm().tompi4py(), message)

    def _workspace(self, snes: PETSc.SNES, x: PETSc.Vec) -> Workspace:
        if self._work and self._work.fits(x):
            self._work.renew(snes, self._converged)
        else:
            self.reset(snes)
            self._work = Workspace(snes, self.settings, self._objects)
        return self._work
