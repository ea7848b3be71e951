import pickle
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epizoo.errors import InputError
from epizoo.language import ModelError, bundled_models, load, load_text

PRION = bundled_models()["prion"].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", bundled_models())
def test_bundled_models_load_without_warnings(name):
    source = load(name)
    assert source.definition.name == name
    assert source.warnings == source.check_scenarios() == ()


def test_loading_imports_no_heavy_library():
    script = "import sys, epizoo.language as l; l.load('prion'); "
    script += "print({'jax', 'pandas', 'scipy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "windows-1252"])
def test_any_encoding_and_crlf(encoding, tmp_path):
    path = tmp_path / "m.yaml"
    path.write_bytes("extends: prion\r\ntitle:\tTremblante à Langlade\r\n\t\r\n".encode(encoding))
    assert load(path).definition.title == "Tremblante à Langlade"


def test_a_file_wins_over_a_bundled_name_and_may_extend_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prion").write_text("extends: prion\ntitle: mine")
    assert load("prion").definition.title == "mine"
    with pytest.raises(InputError, match="closest bundled model is 'scrapie-flock'"):
        load("scrapie-flok")


def test_levels_and_names_stay_text(model):
    definition = model(
        "axes: {pen: {levels: [01, 1, NO, on, true, 1e3]}}\nlet: {β: 1, λ_2: β}\noutputs: {on: λ_2}"
    ).definition
    assert definition.axes["pen"].levels == ("01", "1", "NO", "on", "true", "1e3")
    assert definition.outputs["on"].value == 1


def test_aliases_and_merge_keys(model):
    flows = model("flows:\n  one: &death {from: S, rate: a}\n  two: {<<: *death, from: I}").definition.flows
    assert (flows["two"].sources, flows["two"].rate) == (("I",), flows["one"].rate)


@pytest.mark.parametrize(
    ("text", "line", "column"),
    [
        ("let: {z: a + oops}", 2, 14),
        ('let: {z: "a + oops"}', 2, 15),
        ("let: {z: &s 'a + oops'}", 2, 18),
        ('let: {z: "is(herd, \\"north\\") * oops"}', 2, 33),
        ("let:\n  z: >\n    a +\n    oops * b\n", 5, 5),
        ("let:\n  z: oops +\n     a  # oops\n", 3, 6),
        ("let: {β: 1, z: β * oops}", 2, 20),
    ],
)
def test_positions_inside_expressions(mistakes, text, line, column):
    (found,) = mistakes(text)
    assert (found.code, found.line, found.column, found.width) == ("E201", line, column, 4)


@pytest.mark.parametrize(
    "text",
    [
        "flows: {d: {from: S, rate: min(a, b)}}",
        "flows: {d: {rate: between(age, 1, 2) * between(t, 1, 2), from: S}}",
        'flows: {d: {from: S, rate: is(genotype, "A/V") * a}}',
        "parameters: {a: {value: 1, about: per head, and year}}",
        "parameters: {a: {value: 0,5}}",
    ],
)
def test_an_unquoted_comma_is_one_mistake(mistakes, text):
    assert [each.code for each in mistakes(text)] == ["E104"]


def test_mistakes_come_together_and_cause_no_others(mistakes):
    found = mistakes("""
        time: {unit: yaer}
        axes: {pen: {levles: [p, q]}, since: {kind: duration, max: -1}}
        paramters: {g: 1 +}
        compartments: {E: [since], P: [pen]}
        let: {h: g * 2}
        flows:
          one: {from: E, to: R, rate: h}
          two: {from: P, rate: u * v * g}
        outputs: {o: one + h}
    """)
    expected = [
        ("E109", 2),
        ("E107", 3),
        ("E402", 3),
        ("E107", 4),
        ("E202", 4),
        ("E201", 8),
        ("E201", 9),
        ("E201", 9),
    ]
    assert [(each.code, each.line) for each in found] == expected


BOMB = "fit:\n  a0: &a0 [1, 1]\n" + "".join(f"  a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30))


@pytest.mark.parametrize(
    "text",
    [
        BOMB,
        "fit: " + "[" * 200,
        "fit:\n  a0: &a0 1\n" + "".join(f"  a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(2000)),
        "let: {z: " + "-" * 5000 + "1}",
        "let: {z: " + "^".join("a" * 2000) + "}",
        "let: {z: " + "+".join("a" * 20000) + "}",
        "let:\n  z0: a\n" + "".join(f"  z{i + 1}: z{i} + 1\n" for i in range(1500)),
        "#" * 2_000_001,
    ],
    ids=["aliases", "nesting", "nested aliases", "signs", "powers", "length", "lets", "size"],
)
def test_limits(mistakes, text):
    assert [each.code for each in mistakes(text)] == ["E105"]


def test_circular_extends_through_another_folder(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "a.yaml").write_text("extends: sub/b.yaml")
    (tmp_path / "sub" / "b.yaml").write_text("extends: ../a.yaml")
    with pytest.raises(ModelError, match=r"E111.*a.yaml -> b.yaml -> a.yaml"):
        load(tmp_path / "a.yaml")


def test_extends_replaces_whole_entries_and_merges_time(model):
    definition = model(
        "time: {stop: 3, step: null}\nparameters: {c: 1}\nlet: {a: 2 * b}\nflows: {cases: null}"
    ).definition
    assert (definition.time.start, definition.time.stop, definition.time.step) == (0, 3, None)
    assert definition.parameters["c"].by == ()
    assert "a" not in definition.parameters
    assert list(definition.flows) == ["infection"]


def test_scenarios_are_checked_on_request():
    source = load_text("extends: prion\nscenarios:\n  typo: {parameters: {betta: 1}}")
    assert "closest name is 'beta'" in source.check_scenarios()[0]
    source = load_text("extends: prion\nscenarios:\n  a: {parameters: {mu: -1}}\n  b: {flow: {}}")
    with pytest.raises(ModelError) as caught:
        source.check_scenarios()
    assert {each.code for each in caught.value.diagnostics} == {"E402", "E107"}


def test_errors_can_be_sent_to_other_processes():
    source = load("scrapie-flock")
    error = source.problem("age", "too large", "coarsen")
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


PIECES = [
    "",
    *"{}[](),:'\"#&*!|>-\n\t 0.",
    "null",
    "[]",
    "{}",
    "age",
    "other",
    "allele",
    "t",
    "S",
    "1e999",
    "<<: ",
]


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(150, len(PRION)), st.integers(0, 8), st.sampled_from(PIECES)), max_size=3)
)
def test_a_damaged_file_loads_or_gets_a_diagnostic(edits):
    text = PRION
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    try:
        assert load_text(text).definition.compartments
    except ModelError as error:
        assert error.diagnostics
