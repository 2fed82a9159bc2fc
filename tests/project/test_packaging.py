"""The package installed outside the checkout, and scripts/run in a second clone."""

import json
import os
import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy
from helpers import ROOT, run

import snes_aa

PIP, OFFLINE = ("python", "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("second clone")
    for name in ("snes_aa", "firedrake_models", "scripts"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("setup.cfg", "setup.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    for words in (("init",), ("add", "."), (*identity, "commit", "-m", "test")):
        run("git", *words, cwd=folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_a_model(clone, tmp_path, source):
    package = f"git+{clone.as_uri()}"
    if source == "wheel":
        (stale := clone / "build/lib/snes_aa/deleted.py").parent.mkdir(parents=True, exist_ok=True)
        stale.touch()
        run(*PIP, "wheel", *OFFLINE, "-w", tmp_path, clone)
        (package,) = tmp_path.glob("*.whl")
    run(*PIP, "install", *OFFLINE, "--target", tmp_path / "site", package)
    assert not (tmp_path / "site/snes_aa/deleted.py").exists()
    env = {"PYTHONPATH": str(tmp_path / "site")}
    run("python", "-m", "firedrake_models", "plaplace", "--n", 8, "--p", 1.5, cwd=tmp_path, env=env)
    assert json.loads((tmp_path / "output/plaplace/summary.json").read_text())["converged"]
    check = "import snes_aa, importlib.metadata as m; print(snes_aa.__file__, m.version('snes-aa'))"
    found = run("python", "-c", check, cwd=tmp_path, env=env).split()
    assert found == [str(tmp_path / "site/snes_aa/__init__.py"), snes_aa.__version__]


def test_the_page_on_arrays_runs_from_a_wheel_with_numpy_and_scipy_alone(clone, tmp_path):
    run(*PIP, "wheel", *OFFLINE, "-w", tmp_path, clone)
    run(*PIP, "install", *OFFLINE, "--target", site := tmp_path / "site", *tmp_path.glob("*.whl"))
    for package in (np, scipy):
        folder = Path(package.__file__).parent
        for each in folder.parent.glob(f"{folder.name}*"):
            (site / each.name).symlink_to(each)
    page = (ROOT / "docs/arrays.md").read_text(encoding="utf-8")
    script = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S))
    assert "snes_aa.root(" in script
    # -S leaves out all that is installed.
    bare = partial(run, "python", "-S", "-W", "error", cwd=tmp_path, env={"PYTHONPATH": str(site)})
    bare("-c", script)
    assert "plaplace" in bare("-m", "firedrake_models", "--help")
    assert "is missing" in bare("-m", "firedrake_models", "plaplace", expect=2)


def test_a_second_clone_imports_its_own_sources_and_no_firedrake(clone, tmp_path):
    script = (
        "import os, sys, snes_aa; print(snes_aa.__file__, os.getcwd(), 'firedrake' in sys.modules)"
    )
    output = run(clone / "scripts/run", "python", "-c", script, cwd=tmp_path)
    assert output.strip() == f"{clone}/snes_aa/__init__.py {tmp_path} False"


def test_kernels_are_cached_by_processor(tmp_path):
    def cache(**env):
        return run(ROOT / "scripts/run", "printenv", "PYOP2_CACHE_DIR", env=env).strip()

    # The script reads the processor's description with grep.
    other = f'case "$*" in *cpuinfo) echo flags;; *) exec {shutil.which("grep")} "$@";; esac'
    (tmp_path / "grep").write_text(f"#!/bin/sh\n{other}")
    (tmp_path / "grep").chmod(0o755)
    here = cache(PYOP2_CACHE_DIR="")
    assert here == cache(PYOP2_CACHE_DIR="") != ""
    assert here != cache(PYOP2_CACHE_DIR="", PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert cache(PYOP2_CACHE_DIR="mine") == "mine"
