"""The manual's examples run, and its links and tables are right."""

import re
import shlex
from pathlib import Path

import pytest

import peerfield as pf
from peerfield.simulation.registry import feature_table

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, cli):
    for text in blocks(page, "csv"):
        Path("survey.csv").write_text(text)
    for line in "".join(blocks(page, "console")).splitlines():
        cli(*shlex.split(line)[1:])
    for text in blocks(page, "toml"):
        if text.startswith("format"):
            name = re.search(r'name = "(\w+)"', text)[1]
            Path(f"{name}.toml").write_text(text)
            assert pf.run(f"{name}.toml").replicates == 1
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)
    if page.name == "tutorial.md":  # Its Python is said to be the same as its command.
        saved = pf.load_results("results/pumps").tables["parameters"]
        assert namespace["fit"].parameters["estimate"].tolist() == pytest.approx(
            list(saved["estimate"])
        )
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_kind_of_example_is_found():
    # Otherwise a renamed page or fence would leave the test above nothing to run.
    tutorial = ROOT / "docs" / "tutorial.md"
    assert tutorial in PAGES
    for language in ("csv", "console", "python"):
        assert blocks(tutorial, language), language
    assert any(text.startswith("format") for page in PAGES for text in blocks(page, "toml"))


def test_the_manuals_table_is_the_levels_own_declarations():
    assert "| `ode` |" in feature_table()
    assert feature_table() in (Path(__file__).parents[2] / "docs" / "levels.md").read_text()
