import json
from pathlib import Path

import pytest

from epizoo import __version__, load
from epizoo.language import bundled_models

SCHEMA_LINE = "# yaml-language-server: $schema=epizoo.schema.json\n"


def test_version(epizoo):
    assert epizoo("--version").out == f"epizoo {__version__}\n"


def test_models_lists_every_bundled_model(epizoo):
    listed = json.loads(epizoo("models", "--json").out)["models"]
    assert [model["name"] for model in listed] == list(bundled_models())
    table = epizoo("models").out
    assert all(model["name"] in table for model in listed)


def test_check_shows_the_equations_and_the_size(epizoo):
    text = epizoo("check", "prion").out
    assert all(word in text for word in ["infection", "beta * total(I)", "Equations", "Cells", "Memory"])
    data = json.loads(epizoo("check", "prion", "--json", "--stop", "1").out)
    ages, loads = 10 * 12 + 2, 8 * 48 + 2
    assert (data["steps"], data["cells"]) == (48, ages + ages * loads)


def test_check_refuses_a_grid_that_would_not_fit(epizoo):
    outcome = epizoo("check", "prion", "--step", "1e-6")
    assert outcome.status == 2
    assert "GB" in outcome.err


def test_a_mistake_is_shown_with_its_place(epizoo, decay):
    decay.write_text(decay.read_text("utf-8").replace("rate: k", "rate: kk"), "utf-8")
    outcome = epizoo("check", decay.name, "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("decay.yaml:6:")


@pytest.mark.parametrize("name", bundled_models())
def test_new_keeps_the_text_of_a_bundled_model(epizoo, name):
    assert epizoo("new", "deep/mine.yaml", "--from", name).status == 0
    assert Path("deep/mine.yaml").read_text("utf-8") == SCHEMA_LINE + bundled_models()[name].read_text(
        "utf-8"
    )
    assert load("deep/mine.yaml").parameters == load(name).parameters


def test_new_points_editors_to_the_schema_once_and_keeps_one_that_is_there(epizoo):
    epizoo("new", "one/a.yaml")
    assert Path("one/epizoo.schema.json").read_text() == epizoo("schema").out
    assert json.loads(epizoo("schema", "--json").out) == json.loads(epizoo("schema").out)
    Path("epizoo.schema.json").write_text("precious")
    assert epizoo("new", "b.yaml", "--from", "one/a.yaml").status == 0
    assert Path("b.yaml").read_text("utf-8") == Path("one/a.yaml").read_text("utf-8")
    assert Path("epizoo.schema.json").read_text() == "precious"


def test_new_never_overwrites(epizoo):
    Path("mine.yaml").write_text("precious")
    assert epizoo("new", "mine.yaml").status == 2
    assert Path("mine.yaml").read_text() == "precious"


def test_new_copies_the_tables_of_a_bundled_model_and_keeps_an_edited_one(epizoo):
    assert epizoo("new", "one.yaml", "--from", "cattle-region").status == 0
    assert epizoo("new", "two.yaml", "--from", "cattle-region").status == 0
    Path("cattle-region-moves.csv").write_text("precious")
    assert epizoo("new", "three.yaml", "--from", "cattle-region").status == 2
    assert Path("cattle-region-moves.csv").read_text() == "precious" and not Path("three.yaml").exists()


def test_a_copy_finds_the_files_that_its_original_names(epizoo, decay):
    Path("k.csv").write_text("t,k\n0,1\n2,3\n")
    child = "epizoo: 1\nextends: decay.yaml  # the base\nparameters:\n  k: {by: t, file: 'k.csv'}\n"
    Path("child.yaml").write_text(child)
    assert epizoo("new", "a, b/copy.yaml", "--from", "child.yaml").status == 0
    assert "# the base" in Path("a, b/copy.yaml").read_text()
    assert load("a, b/copy.yaml").parameters == load("child.yaml").parameters


def test_the_flows_that_the_starting_model_suggests_are_valid(epizoo):
    epizoo("new", "mine.yaml")
    path = Path("mine.yaml")
    text = path.read_text("utf-8").replace("\n  # ", "\n  ").replace(": []", ": [age]")
    text = text.replace("herd - introduced", "{count: herd, shape: 1}")
    path.write_text(text + "axes: {age: {kind: age, max: 10 * year}}\n", "utf-8")
    assert "vaccination" in json.loads(epizoo("check", path, "--json").out)["flows"]
