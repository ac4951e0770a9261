"""The manual tells the truth: its examples run, and its reference is current."""

import re
import runpy
from pathlib import Path

import pytest
from helpers import ROOT, run_case

MODELS = re.findall(
    r"```yaml\n(.*?)```", "".join(p.read_text() for p in sorted(ROOT.glob("docs/*.md"))), re.DOTALL
)


def test_the_reference_is_current():
    generate = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]
    assert (ROOT / "docs" / "reference.md").read_text() == generate()


@pytest.mark.parametrize("text", MODELS, ids=range(len(MODELS)))
def test_models_in_the_manual_run(text):
    Path("model.yaml").write_text(text)
    assert run_case("model.yaml").diagnostics["vrms"] > 0


def test_the_readmes_python_example():
    Path("example.py").write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    )
    result = runpy.run_path("example.py")["result"]
    assert result.diagnostics["nu_top"] == pytest.approx(4.884409, rel=1e-4)


def test_every_link_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\(([\w./-]+)\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
