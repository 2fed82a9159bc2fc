"""The docs' examples run, and their links lead somewhere."""

import re

import pytest
from helpers import ROOT, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ON_TWO_RANKS = ("own-loop.md",)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples(page, tmp_path):
    """A page's examples make one script. Each checks its own result."""
    (tmp_path / "example.py").write_text("\n".join(examples(page)), encoding="utf-8")
    ranks = 2 if page.name in ON_TWO_RANKS else 1
    assert "SolverWarning" not in run("python", "example.py", cwd=tmp_path, ranks=ranks)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_option_names(page):
    from snes_aa.options import OPTIONS

    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    assert set(re.findall(r"snes_aa_([a-z]\w*)", text)) <= OPTIONS.keys()
