"""The schema accepts what the language does, and marks the keys that it would refuse."""

import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

import epizoo
from epizoo.language import ModelError, bundled_models, load_text
from epizoo.language.text.documents import KEYS

ROOT = Path(__file__).parents[2]
VALIDATOR = Draft7Validator(epizoo.schema())
PAGES = [
    page for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))) if page.stem != "errors"
]
FILES = [*bundled_models().values(), *sorted((ROOT / "tests" / "release").rglob("*.yaml"))]


def as_an_editor_reads(text):
    return json.loads(json.dumps(plain(YAML(typ="safe").load(text)), default=str))


def plain(node):
    if isinstance(node, dict):
        return {str(key): plain(value) for key, value in node.items()}
    return list(map(plain, node)) if isinstance(node, list) else node


def faults(document):
    return [(each.json_path, each.message) for each in VALIDATOR.iter_errors(document)]


def test_it_is_a_schema_and_explains_every_key():
    def properties(node):
        if isinstance(node, dict):
            if node.get("additionalProperties") is False:
                yield from node["properties"].values()
            for each in node.values():
                yield from properties(each)

    Draft7Validator.check_schema(epizoo.schema())
    assert tuple(epizoo.schema()["properties"]) == KEYS
    assert all(each["description"].endswith(".") for each in properties(epizoo.schema()))


def test_it_accepts_every_model_in_the_docs():
    """A block that shows some sections alone is taken as a change to a model."""
    blocks = [
        as_an_editor_reads(block)
        for page in PAGES
        for block in re.findall(r"```yaml\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    ]
    models = [each if "epizoo" in each else {"extends": "sir"} | each for each in blocks]
    assert len(models) > 10
    assert [fault for each in models for fault in faults(each)] == []


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_it_accepts_bundled_models_and_those_that_were_saved(file):
    assert faults(as_an_editor_reads(file.read_text("utf-8"))) == []


@pytest.mark.parametrize(
    "change",
    [
        "time: {unit: Year, step: null}",
        "title: 2024\nflows:\nscenarios: {same: {}, gone: {flows: {recovery: null}}}",
        "flows: {infection: {from: [S], to: I, rate: 1, infects: 'True'}}",
        "compartments: {W: {continuous: true}}\noutputs: null",
        "axes: {pen: {levels: [1, true]}}\ncompartments: {W: pen}\nparameters: {beta: {value: 1, about: }}",
    ],
)
def test_it_accepts_the_odd_things_that_the_language_does(change):
    load_text(text := f"extends: sir\n{change}").check_scenarios()
    assert faults(as_an_editor_reads(text)) == []


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ("flow: {}", "$"),
        ("epizoo: 2", "$.epizoo"),
        ("time: {unit: fortnight}", "$.time.unit"),
        ("axes: {age: {kind: age, maximum: 3}}", "$.axes.age"),
        ("axes: {pen: {levels: [a], kind: age}}", "$.axes.pen"),
        ("parameters: {beta: [1, 2]}", "$.parameters.beta"),
        ("parameters: {beta: {about: contacts}}", "$.parameters.beta"),
        ("flows: {recovery: {form: I, rate: 1}}", "$.flows.recovery"),
        ("flows: {recovery: {from: I, to: R}}", "$.flows.recovery"),
        ("flows: {recovery: {from: I, rate: 1, every: 2}}", "$.flows.recovery"),
        ("flows: {recovery: {from: I, to: R, rate: 1, infects: yes}}", "$.flows.recovery.infects"),
        ("initial: {S: {shape: 1}}", "$.initial.S"),
        ("scenarios: {other: {extends: prion}}", "$.scenarios.other"),
        ("scenarios: {other: {flows: {cull: {from: I, rat: 1}}}}", "$.scenarios.other.flows.cull"),
        ("fit: {free: {beta: [1]}, observe: {ill: {model: I, noise: poisson}}}", "$.fit.free.beta"),
        ("fit: {free: {beta: [1, 2]}, observe: {ill: {model: I, noise: gauss}}}", "$.fit.observe.ill.noise"),
    ],
)
def test_it_marks_what_the_language_refuses(change, place):
    text = f"extends: sir\n{change}"
    with pytest.raises(ModelError):
        source = load_text(text)
        source.check_scenarios()
        assert source.has_fit
        source.fit_plan()
    assert {path for path, _ in faults(as_an_editor_reads(text))} == {place}


def test_a_model_that_extends_none_needs_its_own_time_and_compartments():
    assert [message for _, message in faults({"epizoo": 1, "time": {"unit": "day", "start": 0}})] == [
        "'compartments' is a required property",
        "'stop' is a required property",
    ]
