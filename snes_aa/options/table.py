"""The one table of options. Parsing, checks, -help, -snes_view and the docs all come from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from ..records import Progress
from . import hosts
from .hosts import FIREDRAKE, FUNCTION, KSP_MAP, NO_BOUNDS, SNES, Scope
from .values import (
    Choice,
    Exceptions,
    Flag,
    Integer,
    Names,
    OrAuto,
    Path,
    Real,
    ValueKind,
    Viewer,
)

SAME = object()
Nature = Literal["", "writes files", "nonlinear"]
# That of the solvers that use the derivative of F, after the SNES's own.
NEWTON_PREFIX = "aa_newton_"
# Those of ladder/rows.py that users may choose.
LADDER_ROWS = ["newton", "entry", "picard", "pseudo_time", "backtracking"]
LADDER_ROWS += [
    "homotopy",
    "pseudo_time_by_guess",
    "pseudo_time_by_rows",
    "diagonal_homotopy",
    "patient_picard",
    "newtonls",
]
# These choose no method, and so leave the choice to us.
NEUTRAL = {"monitor", "monitor_fields", "history", "checkpoint", "checkpoint_interval", "restart"}
NEUTRAL |= {"diagnose", "check_stability", "evolving", "domain_errors", "max_operators", "norm"}
NEUTRAL |= {"memory_limit", "inner_product", "fields", "field_weights", "weights", "hierarchy"}


@dataclass(frozen=True)
class Need:
    """What else must be set for an option to have any effect."""

    words: str
    met: Callable[["Settings"], object]


@dataclass(frozen=True)
class Option:
    """One row of the table.

    Attributes
    ----------
    default, plain
        Its values in the two presets.
    need, scopes
        What it asks of the other options, and of the host.
    nature
        pyadjoint's solvers must leave the user's files alone, and its linear ones need one step.
    """

    kind: ValueKind
    default: Any
    meaning: str
    plain: Any
    need: Need | None
    scopes: tuple[Scope, ...]
    nature: Nature


def option(
    kind: ValueKind,
    default: Any,
    meaning: str,
    *scopes: Scope,
    plain: Any = SAME,
    need: Need | None = None,
    nature: Nature = "",
) -> Any:
    row = Option(kind, default, meaning, default if plain is SAME else plain, need, scopes, nature)
    return field(default=default, metadata={"option": row})


def _policy(*names: str) -> Need:
    return Need(f"depth_policy {' or '.join(names)}", lambda s: s.depth_policy in names)


@dataclass(frozen=True)
class Settings:
    """The value of each ``-snes_aa_`` option."""

    preset: str = option(
        Choice("default", "plain"),
        "default",
        "Starting values for all the rest. plain is the paper's bare algorithm",
        plain="plain",
    )
    target: str = option(
        Choice("attracting", "any", "stable"),
        "attracting",
        "Prefer the fixed point that plain iteration heads for, take the nearest, or find the "
        "stable root that the guess leads to, which implies operator auto",
        FUNCTION.only("stable"),
        need=Need("recovery", lambda s: s.recovery or s.target == "stable"),
        nature="nonlinear",
    )
    map: str = option(
        Choice("auto", "function", "ksp", "npc"),
        "auto",
        "Where w comes from: -F(x), -A(x)^-1 F(x), or NPC(x) - x. auto takes the NPC if there is "
        "one, else ksp if there is a Jacobian or an option needs one, else function",
        SNES,
        hosts.NPC.only("npc"),
    )
    operator: str = option(
        Choice("given", "picard", "auto"),
        "given",
        "A in the ksp map: the SNES's Jacobian, the lagged operator derived from the form, or "
        "whichever serves at the moment, with lag auto and a safe step length. If no option "
        "chooses a method, a true Jacobian gets auto",
        FUNCTION,
        KSP_MAP,
        FIREDRAKE.only(
            "picard", advice=". With other UFL forms, give snes_aa.picard(F, u) as the Jacobian"
        ),
        nature="nonlinear",
    )
    lag: str = option(
        Choice("off", "auto"),
        "off",
        "Keep A and its factors or preconditioner, within and across solves, while that pays",
        FUNCTION,
        KSP_MAP,
        nature="nonlinear",
    )
    ladder: tuple[str, ...] = option(
        Names(*LADDER_ROWS),
        (),
        "The methods that operator auto tries, in order, in place of its own choice",
        FUNCTION,
        need=Need("operator auto", lambda s: s.operator == "auto"),
        nature="nonlinear",
    )
    check_stability: str = option(
        Choice("auto", "always", "never"),
        "auto",
        "After a success, look for an unstable mode. auto does so with operator auto, where that "
        "is cheap. With fixed_point, always probes the map",
        hosts.OWN_MAP.only("always"),
        KSP_MAP.only("always"),
        nature="nonlinear",
    )
    evolving: tuple[str, ...] = option(
        Names(),
        (),
        "The fields that have a time derivative, if no mass is given. By default, all but "
        "constraints",
        FUNCTION,
    )
    homotopy: bool = option(
        Flag(),
        False,
        "Begin by turning the nonlinearity on by degrees, with Newton's method",
        hosts.FUNCTION_OR_IDLE,
        KSP_MAP,
        nature="nonlinear",
    )
    hierarchy: bool = option(
        Flag(),
        False,
        "Begin with the solution on the coarser meshes of a MeshHierarchy, whose solvers have the "
        "options prefix aa_coarse_",
        SNES,
        FIREDRAKE.only(advice=". With a DMDA, use -snes_grid_sequence"),
        KSP_MAP,
        nature="nonlinear",
    )
    depth_policy: str | Callable[[Progress], int] = option(
        Choice("auto", "constant", "psi", "switch", "unbounded", or_callable=True),
        "auto",
        "How many columns each step uses. auto takes all, or fewer after a surprise, and penalises "
        "the error that curvature puts into them",
        plain="constant",
    )
    depth: int = option(
        Integer(0),
        200,
        "The greatest depth",
        plain=8,
        need=Need("a depth_policy other than unbounded", lambda s: s.depth_policy != "unbounded"),
    )
    depth_min: int = option(Integer(0), 1, "The least depth", need=_policy("auto", "psi", "switch"))
    depth_switch_tol: float = option(
        Real("(0, inf)"),
        5e-3,
        "The depth goes from depth_min to depth when ||w|| first falls below this",
        need=_policy("switch"),
    )
    memory_limit: float | None = option(
        OrAuto(Real("(0, inf)")),
        None,
        "MiB of history on each rank, beyond which the window slides, with a warning. auto shares "
        "a third of a node's memory among its ranks",
        need=Need(
            "depth_policy auto or unbounded",
            lambda s: s.depth_policy in ("auto", "unbounded") or s.reuse is None,
        ),
    )
    safeguard: float = option(
        Real("[0, 1)"),
        1e-2,
        "c_s: drop a column if its sine to the newer ones is below this. 0 is off",
        plain=0.0,
    )
    length_filter: float = option(
        Real("[1, inf)", or_off=True),
        0.0,
        "Drop old columns so that, with the safeguard, cond(F) stays below this. 0 is off",
    )
    condition_filter: float = option(
        Real("[1, inf)", or_off=True),
        0.0,
        "Drop the oldest column while cond(F) exceeds this. 0 is off",
    )
    svd_tol: float = option(
        Real("[0, 1)"), 0.0, "Cut singular values of F below this times the largest. 0 is off"
    )
    filter: str | Callable[..., Any] = option(
        Choice("none", or_callable=True),
        "none",
        "Your own filter, which acts before the others. It is given F and w in small orthonormal "
        "coordinates, and returns the columns to keep",
    )
    drop: str = option(
        Choice("step", "forever"),
        "step",
        "How long a filtered column stays out of use",
        need=Need(
            "safeguard or another filter",
            lambda s: s.safeguard or s.condition_filter or callable(s.filter),
        ),
    )
    beta: float = option(
        Real("(0, 1]"),
        1.0,
        "The damping",
        need=Need("damping constant or auto", lambda s: s.has_steady_beta),
    )
    damping: str | Callable[[Progress], float] = option(
        Choice("auto", "constant", "adaptive", or_callable=True),
        "auto",
        "auto lowers beta where the map expands, and is constant with beta, another depth policy "
        "or lag auto. adaptive is beta = 0.9 - gain / 2",
        plain="constant",
    )
    damp_first_step: bool = option(Flag(), True, "Damp the first step too", plain=False)
    delay: int = option(Integer(0), 0, "Plain steps to take before the history begins")
    period: int = option(Integer(0), 0, "Empty the history every so many steps. 0 is never")
    recovery: bool = option(
        Flag(),
        True,
        "Keep to the target and the objective, and fall back on plain steps when a step fails or "
        "progress stops",
        plain=False,
    )
    domain_errors: tuple[type[BaseException], ...] = option(
        Exceptions(), (), "Exceptions that mean that x is outside the map's domain"
    )
    reuse: int | None = option(
        OrAuto(Integer(0)),
        0,
        "Earlier solves whose history is carried over. auto carries an inverse Jacobian while that "
        "pays, and predicts the solution. With lag auto it is auto unless given, which then "
        "only predicts, and 0 turns that off",
        hosts.SEVERAL_SOLVES,
    )
    inner_product: str = option(
        Choice("auto", "l2", "user", "mass", "h1", "h10"),
        "auto",
        "auto is user if a Mat, a Vec or a form is given, else l2",
        FIREDRAKE.only("mass", "h1", "h10", advice=". Allowed here: l2, user"),
    )
    fields: tuple[str, ...] = option(
        Names(), (), "The fields that the inner product sees, by number or name. All, if not given"
    )
    field_weights: bool = option(Flag(), False, "Divide each field by its size")
    weights: str = option(
        Choice("none", "auto", "user"),
        "none",
        "A factor for each entry in the norm: auto is 1 / its size. From Python, give a vector",
    )
    coefficients: str = option(
        Choice("real", "complex"),
        "real",
        "complex suits holomorphic maps only",
        hosts.COMPLEX.only("complex"),
    )
    norm: str = option(
        Choice("residual", "function"),
        "residual",
        "What monitors and convergence tests see: ||w|| in the inner product, or the 2-norm of F",
        FUNCTION,
    )
    stopping: str = option(
        Choice("verified", "residual"),
        "verified",
        "What a success needs: a small F and a small estimated error, or as in the paper only a "
        "small norm",
        plain="residual",
    )
    newton_tol: float = option(
        Real("[0, inf)"),
        0.0,
        "Hand over to Newton, with the options prefix aa_newton_, below this ||w||. 0 is never",
        SNES,
        NO_BOUNDS.only(advice=". Give Newton's Jacobian as the operator instead"),
        nature="nonlinear",
    )
    newton_fallback: str = option(
        Choice("homotopy", "none"),
        "homotopy",
        "What leads on from Anderson's iterate, once Newton has failed and Anderson has stalled",
        SNES,
        plain="none",
        need=Need("newton_tol", lambda s: s.newton_tol),
        nature="nonlinear",
    )
    max_operators: int | None = option(
        OrAuto(Integer(0)),
        None,
        "Give up after building so many operators, unless the residual has halved within the "
        "last quarter of them. auto is 370, or 12 under a TS that can cut its step, and spares "
        "an iteration of your own that is only slow. 0 is never",
        FUNCTION,
        plain=0,
    )
    diagnose: str = option(
        Choice("auto", "print", "quiet", "off"),
        "auto",
        "After a failure, look for its cause and print a report. quiet only keeps the report. auto "
        "is print, or off for a solver inside a TS that can cut its step, or inside another",
    )
    monitor_fields: bool = option(
        Flag(), False, "Show both norms field by field", need=Need("monitor", lambda s: s.monitor)
    )
    monitor: str | None = option(
        Viewer(),
        None,
        "Print the norms, depths, gain, damping, condition, phase and events, and then the counts",
        nature="writes files",
    )
    history: str | None = option(Path(), None, "Write the same as CSV", nature="writes files")
    checkpoint: str | None = option(
        Path(), None, "Save the state of the solve here", nature="writes files"
    )
    checkpoint_interval: int = option(
        Integer(1),
        10,
        "Iterations between checkpoints",
        need=Need("checkpoint", lambda s: s.checkpoint),
    )
    restart: str | None = option(
        Path(), None, "Continue the first solve from this checkpoint", nature="writes files"
    )

    # The SNES's options prefix, or None where the options are Python keywords.
    prefix: str | None = ""
    # The first option given that chooses a method. Without one, the choice is ours.
    chosen_by: str = ""

    @property
    def has_steady_beta(self) -> bool:
        """Whether β stays the same for many steps."""
        return self.damping in ("auto", "constant")

    def flag(self, name: str) -> str:
        """An option's name as the user types it."""
        return name if self.prefix is None else f"-{self.prefix}snes_aa_{name}"


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in fields(Settings) if f.metadata}
