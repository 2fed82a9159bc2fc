"""The docs' examples run, and their links lead somewhere."""

import re
import runpy

import pytest
from helpers import ROOT, run

import snes_aa

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# With so many ranks. The rest share this one, where a SolverWarning is an error.
IN_A_NEW_PROCESS = {"own-loop.md": 2, "getting-started.md": 1, "recipes.md": 1}


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    """A page's examples make one script. Each checks its own result."""
    (tmp_path / "example.py").write_text("\n".join(examples(page)), encoding="utf-8")
    if page.name in IN_A_NEW_PROCESS:
        ranks = IN_A_NEW_PROCESS[page.name]
        assert "SolverWarning" not in run("python", "example.py", cwd=tmp_path, ranks=ranks)
    else:
        monkeypatch.chdir(tmp_path)
        runpy.run_path("example.py", run_name="__main__")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_option_names(page):
    from snes_aa.options import OPTIONS

    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    assert set(re.findall(r"snes_aa_([a-z]\w*)", text)) <= OPTIONS.keys() | {"mass"}


def test_the_api_reference_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"auto\w+:: (\w+)", text)) == set(snes_aa.__all__)
