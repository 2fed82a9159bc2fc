"""What -snes_type aa means where no option chooses a method."""

from types import ModuleType

from petsc4py import PETSc

from ..errors import CheckpointError
from ..files import archive
from ..options import Settings, parsing
from .choices import Choices
from .compat import capi
from .maps import knows_stencil


def settings_for(
    snes: PETSc.SNES, settings: Settings, map_name: str, firedrake: ModuleType | None
) -> Settings:
    """Those given, or operator auto if the operator is known to be the derivative of F."""
    choices = Choices.of(snes)
    findings = choices.findings
    if map_name != "ksp" or (settings.chosen_by and settings.operator != "auto"):
        return settings
    if firedrake and not firedrake.has_jacobian_callback(snes):
        findings.changes_function = False
    if settings.chosen_by:
        findings.is_derivative, findings.evidence = True, ""
        return settings
    if settings.restart and choices.restarted_from != settings.restart:
        findings.is_derivative = _was_chosen(snes, settings.restart)
        findings.evidence = "the checkpoint was stored so"
    if findings.is_derivative is None:
        if firedrake and firedrake.is_derivative(snes):
            findings.is_derivative, findings.evidence = True, "J is the derivative of the form F"
        elif snes.getJacobian()[0].getType() == PETSc.Mat.Type.MFFD:
            findings.is_derivative, findings.evidence = True, "the operator is differences of F"
        elif choices.line_search_options and not firedrake:
            findings.is_derivative, findings.evidence = True, "there are options for a line search"
    return parsing.for_a_jacobian(settings) if findings.is_derivative else settings


def explanation(snes: PETSc.SNES, settings: Settings, map_name: str) -> str:
    """Which method is in use, and why."""
    findings = Choices.of(snes).findings
    method = (
        "the ladder of operator auto" if settings.operator == "auto" else "Anderson acceleration"
    )
    if settings.chosen_by:
        return f"{method}, as {settings.flag(settings.chosen_by)} asks"
    if not map_name or (map_name == "ksp" and findings.is_derivative is None):
        return f"{method}, until the operator is known to be the derivative of F"
    causes = {"function": "there is no Jacobian", "npc": "there is an NPC"}
    return f"{method}, because {causes.get(map_name, findings.evidence)}"


def has_reference(snes: PETSc.SNES, map_name: str) -> bool:
    """Whether there is an iteration of the user's own to fall back on. With no Jacobian, newtonls
    colours one if the DM knows the stencil."""
    return map_name == "ksp" or capi.has_jacobian(snes) or knows_stencil(snes)


def _was_chosen(snes: PETSc.SNES, path: str) -> bool | None:
    try:
        state = archive.read_header(snes.getComm().tompi4py(), path)["state"]
    except CheckpointError:
        # The restart itself will say so.
        return None
    ladder = state["path"]["values"] if "path" in state else state.get("ladder") or {}
    return bool(ladder.get("is_chosen"))
