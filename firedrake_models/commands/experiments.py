"""The paper's experiments as data: the runs, and the figures that compare them."""

from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Run:
    """``options`` are the plugin's, on top of the plain preset at constant depth."""

    name: str
    label: str
    options: dict[str, Any]
    flags: dict[str, float] = field(default_factory=dict)
    max_it: int = 1000


@dataclass(frozen=True)
class Panel:
    title: str
    runs: list[Run]
    quantity: str = "residual_norm"


@dataclass(frozen=True)
class Study:
    """One model's experiments. Each figure is a list of rows of panels."""

    n: int
    max_it: int
    quick_n: int
    quick_max_it: int
    figures: dict[str, list[list[Panel]]]

    def size(self, n: int | None, is_quick: bool) -> int:
        return self.quick_n if is_quick else n or self.n

    @property
    def runs(self) -> list[Run]:
        panels = (panel for rows in self.figures.values() for row in rows for panel in row)
        return list({run.name: run for panel in panels for run in panel.runs}.values())


def _plaplace() -> Study:
    def constant(m: int, safeguard: float) -> Run:
        options = {"depth": m, "safeguard": safeguard if m else 0}
        return Run(f"m{m}" + ("-safeguard" if m and safeguard else ""), f"m = {m}", options)

    def psi(least: int, safeguard: float) -> Run:
        options = {"depth_policy": "psi", "depth_min": least, "depth": 8, "safeguard": safeguard}
        return Run(f"psi{least}" + ("-safeguard" if safeguard else ""), f"psi {least}..8", options)

    bare, guarded = (
        [*(constant(m, c) for m in (0, 2, 4, 6, 8)), psi(0, c), psi(1, c)] for c in (0, 0.25)
    )
    residuals = [Panel("no safeguard", bare), Panel("safeguard 0.25", guarded)]
    depths = [
        Panel(f"{run.label}, safeguard 0.25", [run], "effective_depth") for run in guarded[1:]
    ]
    return Study(256, 500, 12, 60, {"residuals": [residuals], "depths": [depths[:3], depths[3:]]})


def _helmholtz() -> Study:
    damped = [Run(f"beta{b}", f"β = {b}", {"depth": 0, "beta": b}) for b in (0.1, 0.3, 0.5, 1)]
    deep = {m: Run(f"m{m}", f"m = {m}", {"depth": m, "beta": 0.3}) for m in (1, 3, 5, 10)}
    options = {"depth_policy": "switch", "depth_min": 3, "depth": 10, "depth_switch_tol": 0.005}
    switch = Run("switch", "3, then 10 below 0.005", {**options, "beta": 0.3})
    residuals = [
        Panel("damping alone", damped),
        Panel("constant depths, β = 0.3", [*deep.values()]),
        Panel("the depth switch, β = 0.3", [deep[3], deep[10], switch]),
    ]
    gains = [Panel(run.label, [run], "gain") for run in deep.values()]
    return Study(1000, 1000, 200, 30, {"residuals": [residuals], "gains": [gains]})


def _constant(re: int, m: int, **flags: bool) -> Run:
    max_it = 150 if re == 400 else 500
    return Run(f"re{re}-m{m}", f"m = {m}", {"depth": m}, {"re": re, **flags}, max_it)


def _newton(re: int, tol: float, beta: float = 1, **flags: bool) -> Run:
    options = {"depth_policy": "unbounded", "newton_tol": tol, "beta": beta}
    return Run(f"re{re}-newton{tol}", f"Newton from {tol}", options, {"re": re, **flags})


def _at_2500(**flags: bool) -> tuple[Panel, Panel, list[Panel]]:
    """The paper's panels: the depths, the switches to Newton, and the gains."""
    options = {"depth_policy": "unbounded"}
    unbounded = Run("re2500-unbounded", "unbounded", options, {"re": 2500, **flags})
    deep = [*(_constant(2500, m, **flags) for m in (50, 100, 150)), unbounded]
    switches = [unbounded, *(_newton(2500, tol, **flags) for tol in (1, 0.1, 0.01))]
    gains = [Panel(f"Re = 2500, {run.label}", [run], "gain") for run in deep]
    return Panel("Re = 2500", deep), Panel("Re = 2500, unbounded", switches), gains


def _cavity_like_paper() -> Study:
    flags = {"moving_edges": True, "lifted": True}
    depths, switches, gains = _at_2500(**flags)
    papers = replace(_newton(3100, 0.03, 0.5, **flags), label="β = 0.5, Newton from 0.03")
    options = {"depth_policy": "unbounded", "newton_tol": 0.2, "newton_fallback": "homotopy"}
    ours = Run("re3100-undamped", "β = 1, Newton from 0.2", options, papers.flags, 217)
    hardest = Panel("Re = 3100, unbounded", [ours, papers])
    return Study(13, 500, 2, 3, {"residuals": [[depths, switches, hardest]], "gains": [gains]})


def _cavity() -> Study:
    def continued(re: int) -> Run:
        flags = {"re": re, "continuation": 0.0}
        return Run(f"re{re}-continuation", "continuation", {"depth": 0}, flags, 20)

    def homotopy(re: int) -> Run:
        options = {"depth_policy": "unbounded", "homotopy": True}
        return Run(f"re{re}-homotopy", "homotopy", options, {"re": re})

    papers = _newton(3100, 0.03, 0.5)
    variants = [
        Run(f"re3100-{flag}", flag.replace("_", " "), papers.options, {"re": 3100, flag: True}, 217)
        for flag in ("lifted", "moving_edges", "mirrored")
    ]
    depths, switches, gains = _at_2500()
    residuals = [
        [Panel("Re = 400", [_constant(400, m) for m in range(5)]), depths],
        [switches, Panel("Re = 3100, unbounded, β = 0.5", [papers, *variants])],
    ]
    routes = [Panel(f"Re = {re}", [homotopy(re), continued(re)]) for re in (2500, 3100)]
    return Study(6, 500, 2, 3, {"residuals": residuals, "gains": [gains], "routes": [routes]})


STUDIES = {"plaplace": _plaplace(), "helmholtz": _helmholtz(), "cavity": _cavity()}
CAVITY_LIKE_PAPER = _cavity_like_paper()


def study_of(model: str, is_like_paper: bool) -> Study:
    return CAVITY_LIKE_PAPER if is_like_paper else STUDIES[model]
