"""The README and the manual work as printed.

A `yaml` or `csv` block whose first line is `# NAME` is saved under that name. Each `$ epizoo` line of a
`console` block is run, and must print the lines below it. Each `python` block is run, and must print the
text of its `# prints:` lines. Spaces do not count, lines may be left out, and `...` stands for any text.
"""

import re
import shlex
from pathlib import Path

import pytest
from support import slow

from epizoo import language
from epizoo.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [
    page for page in PAGES if re.search(r"```console\n\$ epizoo|# prints: ", page.read_text("utf-8"))
]
LONG = (
    *("flock-records", "human-cases", "spreadsheet", "resistant-rams", "first-model", "bought-in-ewe"),
    *("space", "analysis", "herds", "forecast"),
)


def assert_prints(shown, printed):
    assert shown, f"the example shows nothing of what it prints:\n{printed}"
    lines = (" ".join(line.split()) for line in printed.splitlines())
    for wanted in shown:
        pattern = ".*".join(map(re.escape, " ".join(wanted.split()).split("...")))
        assert any(re.fullmatch(pattern, line) for line in lines), f"{wanted!r} is not in:\n{printed}"


@pytest.mark.parametrize(
    "page", [slow(page) if page.stem in LONG else page for page in WITH_EXAMPLES], ids=lambda page: page.stem
)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("COLUMNS", "120")
    names = {}
    for kind, body in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if kind in ("yaml", "csv") and (named := re.match(r"# (\S+\.\w+)\n", body)):
            Path(named[1]).write_text(body[named.end() :], "utf-8")
        elif kind == "python":
            exec(body, names)
            assert_prints(re.findall(r"^\s*# prints: (.*)", body, re.MULTILINE), capsys.readouterr().out)
        elif kind == "console":
            for example in re.split(r"^\$ epizoo ", body, flags=re.MULTILINE)[1:]:
                command, *shown = filter(str.strip, example.splitlines())
                with pytest.raises(SystemExit) as status:
                    main(shlex.split(command, comments=True))
                assert status.value.code == 0, command
                assert_prints(shown, capsys.readouterr().out)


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
