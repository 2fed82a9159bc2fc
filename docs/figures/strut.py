"""Draws strut.png, from the example on the first page: scripts/run python docs/figures/strut.py"""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

folder = Path(__file__).parent
page = (folder.parent / "index.md").read_text(encoding="utf-8")
exec(re.findall(r"```python\n(.*?)```", page, re.S)[0], example := {})

figure = Figure(figsize=(7, 3), layout="constrained")
titles = "newtonls converges: unstable", "snes-aa: buckled"
angles = example["newton"], example["ours"]
for axes, title, angle in zip(figure.subplots(1, 2), titles, angles, strict=True):
    order = np.argsort(angle.function_space().mesh().coordinates.dat.data_ro)
    x, y = (np.cumsum(f(angle.dat.data_ro[order])) / len(order) for f in (np.sin, np.cos))
    axes.plot(x, y, linewidth=5, solid_capstyle="round", color="C0" if "aa" in title else "C3")
    axes.axhspan(-0.12, 0, color="0.8")
    tip = x[-1], y[-1]
    axes.annotate(
        "load", tip, (tip[0] - 0.05, tip[1] + 0.25), ha="center", arrowprops={"arrowstyle": "->"}
    )
    axes.set(title=title, xlim=(-0.5, 1.1), ylim=(-0.12, 1.35), aspect="equal")
    axes.set_axis_off()
figure.savefig(folder / "strut.png", dpi=100)
