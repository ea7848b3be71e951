"""The README and the tutorials work as printed.

A `yaml` or `csv` block whose first line is `# NAME` is saved under that name, each `$ epizoo` line of a
`console` block is run, and so is each `python` block.
"""

import re
import shlex
from pathlib import Path

import pytest

from epizoo import language
from epizoo.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_COMMANDS = [page for page in PAGES if "```console\n$ epizoo" in page.read_text("utf-8")]


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for kind, body in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if kind in ("yaml", "csv") and (named := re.match(r"# (\S+\.\w+)\n", body)):
            Path(named[1]).write_text(body[named.end() :], "utf-8")
        elif kind == "python":
            exec(body, names)
        elif kind == "console":
            for command in re.findall(r"^\$ epizoo (.*)", body, re.MULTILINE):
                with pytest.raises(SystemExit) as status:
                    main(shlex.split(command, comments=True))
                assert status.value.code == 0, command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", language.bundled_models())
def test_the_page_of_a_bundled_model_has_its_scenarios(name):
    page = (ROOT / "docs" / "models" / f"{name}.md").read_text("utf-8")
    assert [each for each in language.load(name).scenarios if f"`{each}`" not in page] == []


def test_every_bundled_model_has_a_page():
    assert {page.stem for page in (ROOT / "docs" / "models").glob("*.md")} == {
        "README",
        *language.bundled_models(),
    }
