"""Each model's picture: the solution beside its residual, depth and gain."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure

from snes_aa import on_root

from ..helmholtz import LENGTH
from ..solving import Result, sample
from .history_plots import draw_overview, save

# Sampling needs every rank and drawing only one, so each model samples and returns a painter.
Painter = Callable[[SubFigure], None]


def _plaplace(result: Result) -> Painter:
    side = np.linspace(0, 2, 129)
    u = sample(result.solution, np.stack(np.meshgrid(side, side), axis=-1))

    def paint(figure: SubFigure) -> None:
        axes = figure.add_subplot(projection="3d")
        axes.plot_surface(
            *np.meshgrid(side, side), u, cmap="viridis", rcount=129, ccount=129, antialiased=False
        )
        axes.set(xlabel="x", ylabel="y", zlabel="u")

    return paint


def _helmholtz(result: Result) -> Painter:
    x = np.linspace(0, LENGTH, 1001)
    u = sample(result.solution, x[:, None]) @ [1, 1j]

    def paint(figure: SubFigure) -> None:
        wave, modulus = figure.subplots(2, sharex=True)
        wave.plot(x, u.real, x, u.imag, linewidth=1)
        wave.legend(["Re u", "Im u"], loc="upper right")
        wave.set(ylabel="u")
        modulus.plot(x, abs(u), color="black", linewidth=1)
        modulus.set(xlabel="x", ylabel="|u|")

    return paint


def _cavity(result: Result) -> Painter:
    side = np.linspace(0, 1, 81)
    planes = ((0, 2), (1, 2), (0, 1))
    points = np.full((3, len(side), len(side), 3), 0.5)
    for plane, (across, up) in zip(points, planes, strict=True):
        plane[..., across], plane[..., up] = np.meshgrid(side, side)
    velocities, summary = sample(result.fields[0], points), result.summary

    def paint(figure: SubFigure) -> None:
        slices, profiles = figure.subfigures(2, squeeze=False, height_ratios=(1.15, 1)).flat
        for axes, u, (across, up) in zip(slices.subplots(1, 3), velocities, planes, strict=True):
            speed = np.linalg.norm(u, axis=-1)
            colours = axes.pcolormesh(side, side, speed, vmin=0, vmax=0.5, shading="gouraud")
            axes.streamplot(
                side, side, u[..., across], u[..., up], color="white", linewidth=0.5, arrowsize=0.5
            )
            axes.set(xlabel="xyz"[across], ylabel="xyz"[up], xlim=(0, 1), ylim=(0, 1), aspect=1)
            axes.set_title(f"{'xyz'[3 - across - up]} = ½")
        slices.colorbar(colours, ax=slices.axes, label="speed", extend="max", shrink=0.7)
        vertical, horizontal = profiles.subplots(1, 2)
        vertical.plot(summary["centerline_u"], summary["centerline_z"])
        vertical.set(xlabel="u on x = y = ½", ylabel="z")
        horizontal.plot(summary["centerline_x"], summary["centerline_w"])
        horizontal.set(xlabel="x", ylabel="w on y = z = ½")
        vertical.grid(alpha=0.3)
        horizontal.grid(alpha=0.3)

    return paint


MODELS = {"plaplace": (_plaplace, 6), "helmholtz": (_helmholtz, 7), "cavity": (_cavity, 10)}


def draw(model: str, result: Result, path: Path) -> None:
    sampler, width = MODELS[model]
    paint, summary = sampler(result), result.summary

    def write() -> None:
        figure = Figure(figsize=(width + 4.5, 6.5), layout="constrained")
        solution, history = figure.subfigures(1, 2, squeeze=False, width_ratios=(width, 4.5)).flat
        paint(solution)
        panels = history.subplots(3, sharex=True, height_ratios=(2, 1, 1))
        draw_overview(panels, {model: result.history})
        for axes in panels:
            axes.label_outer()
        outcome = "converged" if summary["converged"] else "not converged"
        size = f"{summary['dofs']:,} unknowns"
        figure.suptitle(f"{model}, {size}: {outcome} in {summary['iterations']} iterations")
        save(figure, path)

    on_root(result.solution.function_space().mesh().comm, write)
