"""The command line is the public functions, with options spelt as flags."""

import ast
import hashlib
import inspect
import json
import re
from pathlib import Path

import pytest
import typer

import epizoo as python
from epizoo.cli import app
from epizoo.cli.flags import as_flag, as_flag_of_identify

PACKAGE = Path(python.__file__).parent
COMMANDS = typer.main.get_command(app).commands
# What a command needs before it calls its function. Any other takes a model.
ARGUMENTS = {"models": [], "fit": ["sir", "data.csv"], "sensitivity": ["sir", "--of", "I"]}
# The keywords that a command sets by itself.
WITHOUT_A_FLAG = {"progress", "breakdowns", "journal"}


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind)]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_gives_each_flag_to_the_function_of_its_name(epizoo, monkeypatch, name):
    parameters = inspect.signature(getattr(python, name)).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}

    def refuse(*_, **given):
        raise python.InputError(" ".join(given))

    monkeypatch.setattr(python, name, refuse)
    outcome = epizoo(name, *ARGUMENTS.get(name, ["sir"]))
    assert outcome.status == 2
    assert set(outcome.err.removeprefix("error:").split()) == keywords

    spell = {"identify": as_flag_of_identify, "new": lambda *_: "--from"}.get(name, as_flag)
    flags = {flag for each in COMMANDS[name].params for flag in each.opts if flag.startswith("--")}
    assert flags - {"--json"} == {spell(keyword, None) for keyword in keywords - WITHOUT_A_FLAG}


def test_the_command_line_uses_no_private_member():
    private = [
        f"{path.name}:{node.lineno}"
        for path in (PACKAGE / "cli").rglob("*.py")
        for node in nodes(path, ast.Attribute)
        if re.match("_[^_]", node.attr) and ast.unparse(node.value) not in ("self", "os")
    ]
    assert private == []


def test_no_flag_is_written_out_below_the_command_line():
    def strings(path):
        docstrings = [node.value for node in nodes(path, ast.Expr)]
        places = {(node.lineno, node.col_offset) for node in docstrings}
        return [n for n in nodes(path, ast.Constant) if (n.lineno, n.col_offset) not in places]

    written = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        if PACKAGE / "cli" not in path.parents
        for node in strings(path)
        if isinstance(node.value, str) and re.search(r"(?<![\w-])--(?!xla_)[a-z]", node.value)
    ]
    assert written == []


@pytest.mark.parametrize(
    ("command", "flags", "keywords", "in_shell", "in_python"),
    [
        ("run", "--step 2*dya", {"step": "2*dya"}, "--step, column 3: error", "step=, column 3: error"),
        ("run", "--tol 0", {"tol": 0}, "--tol must", "tol= must"),
        ("run", "--tol 0.1 --no-error", {"tol": 0.1, "error": False}, "with --no-error", "with error=False"),
        ("run", "--times 1 --every 1", {"times": [1], "every": 1}, "--times or --every", "times= or every="),
        ("check", "--set beta=b", {"set": {"beta": "b"}}, "--set beta, column", "set={'beta': ...}, column"),
        ("compare", "--cases X", {"cases": "X"}, "--cases: the model", "cases=: the model"),
        ("sweep", "", {}, "--vary beta=0.1:0.5:9", "vary={'beta': (0.1, 0.5, 9)}"),
        ("identify", "--from May", {"start": "May"}, "--from needs a date", "start= needs a date"),
        ("identify", "--min-age x", {"min_age": "x"}, "--min-age, column 1", "min_age=, column 1"),
    ],
)
def test_a_mistake_names_the_option_as_it_was_typed(epizoo, command, flags, keywords, in_shell, in_python):
    assert in_shell in epizoo(command, "sir", *flags.split()).err
    with pytest.raises(python.InputError, match=re.escape(in_python)):
        getattr(python, command)("sir", **keywords)


def test_both_say_the_same(epizoo):
    checked = python.check("prion", stop=1)
    assert epizoo("check", "prion", "--stop", "1").out == checked.to_text() + "\n"
    assert json.loads(epizoo("check", "prion", "--stop", "1", "--json").out) == checked.to_dict()
    assert json.loads(epizoo("models", "--json").out) == {"models": python.models()}


def test_each_warning_is_printed_once(epizoo, decay):
    early = "flows: {cull: {from: A, fraction: 0.5, at: -1}, "
    text = decay.read_text("utf-8").replace("flows: {", early)
    decay.write_text(text + "outputs: {odd: log(k - 1)}\n", "utf-8")
    outcome = epizoo("run", decay, "--json")
    about_model, about_run = warnings = json.loads(outcome.out)["warnings"]
    assert "never happens" in about_model
    assert "not a finite number" in about_run
    assert outcome.err == "".join(f"warning: {each}\n" for each in warnings)


@pytest.mark.parametrize(
    "name", [name for name in COMMANDS if "out" in {p.name for p in COMMANDS[name].params}]
)
def test_a_folder_that_cannot_be_written_is_refused_before_the_work(epizoo, monkeypatch, name):
    monkeypatch.setattr("rich.progress.Progress", lambda *_, **__: pytest.fail("the work began"))
    Path("results").write_text("a file")
    for out in ([], ["--out", "results/mine"]):
        outcome = epizoo(name, *ARGUMENTS.get(name, ["sir"]), *out)
        assert outcome.status == 2
        assert "not a folder" in outcome.err


def test_a_sweep_without_a_folder_resumes_from_a_journal_named_after_the_command(epizoo, decay):
    command = repr((decay.name, ["k=1,2"], None, None, None, None, None, None))
    journal = Path("results", f"{hashlib.sha256(command.encode()).hexdigest()[:12]}-sweep.journal")
    python.sweep(decay.name, vary={"k": [1, 2]}, journal=journal)
    assert re.search("Resumed with +2 done", epizoo("sweep", decay.name, "--vary", "k=1,2").out)
    assert not journal.exists()

    journal.write_text("of another sweep\n")
    assert "--restart" in epizoo("sweep", decay.name, "--vary", "k=1,2").err
    assert epizoo("sweep", decay.name, "--vary", "k=1,2", "--restart").status == 0
