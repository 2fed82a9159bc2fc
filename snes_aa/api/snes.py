"""The SNES type: PETSc's callbacks, and the way to give it Python objects."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from .. import collective
from ..core import traps
from ..core.iterates import Iterates
from ..database import options_under
from ..diagnosis import Diagnosis
from ..errors import SetupError, unwrapping
from ..methods.anderson.spectrum import Spectrum
from ..options import NEWTON_PREFIX, Settings, parsing, scopes, text
from ..petsc import choosing, line_search, maps, tolerances
from ..petsc.choices import OBJECTS, Choices, read_database
from ..petsc.compat import capi, members
from ..petsc.host import open_log
from ..petsc.solve import SNESSolve
from ..petsc.workspace import Workspace, firedrake_support
from ..records import Record
from . import stability

LINE_SEARCH = "snes_linesearch_"
CITATION = """@article{PollockRebholz2021,
  author  = {Sara Pollock and Leo G. Rebholz},
  title   = {Anderson acceleration for contractive and noncontractive operators},
  journal = {IMA Journal of Numerical Analysis},
  volume  = {41},
  number  = {4},
  pages   = {2841--2872},
  year    = {2021},
  doi     = {10.1093/imanum/draa095}
}
"""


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
        ``weights``
            A Vec, or a Firedrake Function, with a factor for each entry.
        ``domain_errors``
            An exception's class, or a tuple of them.
        ``field_sets``
            One IS for each field, if the DM or the Vec does not define them.
        ``mass``
            M in M x′ = −F(x), for stability and pseudo-time: a Mat, a Vec, or a bilinear form.
        ``newton_jacobian``
            ``(callback, J)`` or ``(callback, J, P)``, as for ``setJacobian``.
    """
    parsing.check_keywords(choices, OBJECTS)
    Choices.of(snes).change(snes, choices, {})


def create(snes: PETSc.SNES) -> None:
    """Given a module as the Python type, petsc4py would run a Newton of its own in silence."""
    snes.setPythonContext(AndersonSNES())


class AndersonSNES:
    """Safeguarded Anderson acceleration with dynamic depth.

    Select it with ``-snes_type aa`` once the package is imported, or else with ``-snes_type python
    -snes_python_type snes_aa``. Reach it through ``snes.getPythonContext()``.

    Attributes
    ----------
    settings
        The options in force.
    history
        One `Record` for each iteration of the last solve.
    evaluations, linear_iterations
        The last solve's map evaluations, and its linear iterations, an NPC's and Newton's included.
    operators
        The operators that the last solve built, those of newton_tol's Newton included.
    reductions
        The sums over ranks that the last solve made for its own sake.
    message
        Words on how the last solve ended, such as the tolerance reached at a floor. Often empty.
    diagnosis
        The `Diagnosis` of the last solve if that failed, and else None.
    stability
        The `Stability` of the last solve's solution.
    """

    def __init__(self) -> None:
        self.settings = self._given = Settings()
        self._why_newtons_steps = ""
        self.history: list[Record] = []
        self.evaluations = self.linear_iterations = self.operators = self.reductions = 0
        self.message = ""
        self.diagnosis: Diagnosis | None = None
        self.stability = stability.Stability()
        self._spectrum = Spectrum()
        self._objects: dict[str, Any] = {}
        self._revision = -1
        self._checked: tuple[int, str, bool] | None = None
        self._work: Workspace | None = None
        self._converged = False
        self._map_name = ""
        self._iterates: Iterates | None = None

    @property
    def eigenvalue(self) -> complex:
        """The map's dominant one at the last solve's solution. NaN if the history cannot say."""
        return self._spectrum.dominant.eigenvalue

    @property
    def repels(self) -> bool:
        """Whether that shows the solution to repel plain iteration."""
        return self._spectrum.dominant.repels

    def create(self, snes: PETSc.SNES) -> None:
        PETSc.Sys.registerCitation(CITATION)
        capi.living[snes.handle] = choices = Choices.of(snes)
        capi.note_colouring(snes)
        choices.our_defaults = tolerances.swap_defaults(snes, choices.our_defaults, to_ours=True)
        choices.given_tolerances |= tolerances.given(snes)
        line_search.drop_if_stale(snes)
        line_search.default_to_newtons(snes)
        # The type before ours may have had no use for a KSP.
        if hasattr(snes, "setUseKSP"):
            snes.setUseKSP(True)

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        choices, prefix = Choices.of(snes), snes.getOptionsPrefix() or ""
        with capi.own_options(snes):
            choices.change(snes, {}, read_database(prefix))
            choices.inner_options |= options_under(prefix + NEWTON_PREFIX)
            search = options_under(prefix + LINE_SEARCH)
            choices.line_search_options |= {LINE_SEARCH + name: v for name, v in search.items()}
        choices.given_tolerances |= tolerances.given(snes)
        capi.note_colouring(snes)
        self._refresh(snes)
        if search and (self.settings.operator == "auto" or not self.settings.chosen_by):
            # PETSc goes on to set it from the options.
            line_search.of(snes)
        if PETSc.Options().hasName("help"):
            PETSc.Sys.Print(text.help_text(self.settings), comm=snes.getComm())
        elif not hasattr(snes, "setUseKSP"):
            snes.getKSP().setFromOptions()

    def setUp(self, snes: PETSc.SNES) -> None:
        self._refresh(snes)
        capi.note_set_up(snes)
        self._map_name = maps.choose(snes, self._given)
        if (checked := (self._revision, self._map_name, snes.hasNPC())) != self._checked:
            scopes.check(self._given, scopes.Facts(map=self._map_name, has_npc=snes.hasNPC()))
            self._checked = checked
        if self._map_name == "ksp":
            capi.set_up_matrices(snes)

    def solve(self, snes: PETSc.SNES, rhs: PETSc.Vec | None, x: PETSc.Vec) -> None:
        with capi.free_to_set_any_reason(snes), traps.off(), unwrapping():
            self._solve(snes, x)

    def _solve(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        self._refresh(snes)
        firedrake = None if self._work else firedrake_support(snes)
        if firedrake and (inherited := firedrake.configured(snes, Choices.of(snes).python)):
            configure(snes, **inherited)
        self.setUp(snes)
        choices, work = Choices.of(snes), self._workspace(snes, x)
        settings, shared = work.settings, work.begin_solve(snes, self._converged)
        restart = None if choices.restarted_from == settings.restart else settings.restart
        log = open_log(snes, settings, choices.solves, choices.files_begun)
        choices.solves += 1
        solve, self._iterates = SNESSolve(snes, shared, self._map_name, work, log), shared.iterates
        self.history, self._converged = log.records, False
        locks = capi.read_locks(x)
        try:
            reason = solve.run(restart)
        except BaseException:
            capi.unlock(x, keep=locks)
            capi.unlock(solve.evaluator.function_vector)
            if solve.leave_best() and work.firedrake:
                work.firedrake.leave(snes, x)
            snes.setConvergedReason(0)
            self.reset(snes)
            raise
        finally:
            log.close()
            self.settings, self._why_newtons_steps = work.settings, solve.plan.why_newtons_steps
            self.evaluations = solve.tally.evaluations
            self.linear_iterations = solve.tally.linear_iterations
            self.operators = solve.tally.operators
            self.reductions, self.message = work.space.reductions, solve.message
            self._spectrum = solve.driver.spectrum
            if diagnosis := solve.diagnosis:
                self.message = "; ".join(filter(None, (self.message, diagnosis.summary)))
            self.diagnosis = diagnosis
            self.stability = stability.with_vec(solve.found, work.space)
        choices.restarted_from, self._converged = settings.restart, reason > 0
        snes.setConvergedReason(reason)
        log.report_failures()
        if reason > 0 and (caution := solve.caution()):
            self.message = "; ".join(filter(None, (self.message, caution.words)))
            if caution.advice not in choices.warnings_given:
                choices.warnings_given.add(caution.advice)
                collective.warn(snes.getComm().tompi4py(), "".join(caution))
        if solve.doubt and reason > 0:
            self.message = self.message or solve.doubt
            if (kind := solve.doubt.split(",")[0]) not in choices.warnings_given:
                choices.warnings_given.add(kind)
                collective.warn(snes.getComm().tompi4py(), solve.doubt)
        if self.message:
            self._show_message(snes, reason)

    def _show_message(self, snes: PETSc.SNES, reason: int) -> None:
        """Beside -snes_converged_reason, where that goes to the screen."""
        with capi.own_options(snes):
            name, options = f"{self.settings.prefix}snes_converged_reason", PETSc.Options()
            if not options.hasName(name):
                return
            kind, stream, form, *_ = f"{options.getString(name, '')}::".split(":")
        is_text = kind in ("", "ascii", "true") and stream in ("", "stdout", "stderr")
        if is_text and not (form == "failed" and reason > 0):
            viewer = getattr(PETSc.Viewer, stream.upper() or "STDOUT")(snes.getComm())
            viewer.printfASCII(f"{'  ' * snes.getTabLevel()}  {self.message}\n")

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        self._refresh(snes)
        viewer.printfASCII("  Anderson acceleration (Pollock and Rebholz)\n")
        viewer.printfASCII(
            f"    method: {choosing.explanation(snes, self.settings, self._map_name)}\n"
        )
        if self._why_newtons_steps:
            viewer.printfASCII(
                f"    your own Newton iteration comes first: {self._why_newtons_steps}\n"
            )
        viewer.printfASCII(f"    map in use: {self._map_name or 'not yet chosen'}\n")
        if self.eigenvalue == self.eigenvalue:
            viewer.printfASCII(f"    dominant eigenvalue at the solution: {self.eigenvalue:.3g}\n")
        for line in text.view_lines(self.settings):
            viewer.printfASCII(f"    {line}\n")
        if self._work and self._work.newton:
            viewer.pushASCIITab()
            self._work.newton.snes.view(viewer)
            viewer.popASCIITab()

    def reset(self, snes: PETSc.SNES) -> None:
        if self._work:
            self._work.destroy(snes)
        self._work = self._iterates = None

    def destroy(self, snes: PETSc.SNES) -> None:
        """It must not raise: PETSc would be left with half a SNES, and free it again."""
        choices = Choices.of(snes)
        capi.living.pop(snes.handle, None)
        snes.setAttr("snes_aa", choices)
        choices.our_defaults = tolerances.swap_defaults(snes, choices.our_defaults, to_ours=False)
        line_search.keep(snes)
        self.reset(snes)

    def dot(self, one: np.ndarray, other: np.ndarray) -> float:
        """The real part of the last solve's inner product, from this rank's entries of each."""
        if not self._work:
            raise SetupError("there is no inner product until a solve has chosen one")
        dtype = self._work.space.dtype
        return self._work.product.dot(one.view(dtype), other.view(dtype))

    def first_step_length(self) -> float | None:
        """‖w‖ at the last solve's guess, if it is on record and has the units of x."""
        is_known = self.history and self._map_name == "ksp" and self.settings.norm == "residual"
        return self.history[0].residual_norm if is_known else None

    def unused_step(self) -> np.ndarray | None:
        """w at the last solve's solution, if it was found and plain steps were converging fast."""
        if not (self._iterates and self._converged and self._map_name == "ksp"):
            return None
        point, (before, last) = self._iterates.current, [None, *self.history][-2:]
        assert last is not None
        is_fast = before and not last.effective_depth and point.norm < before.residual_norm / 2
        is_known = point.norm == last.residual_norm and self.settings.stopping == "residual"
        return point.w.view(PETSc.ScalarType) if is_fast and is_known else None

    def _refresh(self, snes: PETSc.SNES) -> None:
        """Take up whatever has been chosen since we last looked."""
        choices = Choices.of(snes)
        if self._revision == choices.revision:
            return
        given, objects = choices.split()
        self.settings = self._given = parsing.resolve(given, snes.getOptionsPrefix() or "")
        self._objects, self._revision = objects, choices.revision
        self.reset(snes)
        host = scopes.Facts(is_complex=np.dtype(PETSc.ScalarType).kind == "c")
        doubts = parsing.doubts(given, self.settings) + scopes.doubts(self.settings, host)
        if unseen := members.unseen():
            doubts.append(f"in this PETSc we cannot find, and so ignore, a C {', '.join(unseen)}")
        for message in doubts:
            if message not in choices.warnings_given:
                choices.warnings_given.add(message)
                collective.warn(snes.getComm().tompi4py(), message)

    def _workspace(self, snes: PETSc.SNES, x: PETSc.Vec) -> Workspace:
        if not (self._work and self._work.fits(x)):
            self.reset(snes)
            self._work = Workspace(snes, self._given, self._objects)
            work = self._work
            chosen = choosing.settings_for(snes, work.settings, self._map_name, work.firedrake)
            if chosen is not work.settings:
                work.adopt(chosen)
        return self._work
