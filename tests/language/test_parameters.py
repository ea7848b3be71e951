import datetime

import numpy as np
import pytest

from epizoo.language import ModelError, bundled_models, load
from epizoo.language.display import describe
from epizoo.model.calendar import to_dates, to_time
from epizoo.model.definition import Timing

COVER = "ncols 3\nnrows 2\nxllcorner 1000\nyllcorner 2000\ncellsize 10\nNODATA_value -1\n41 41 81\n11 -1 81\n"
MAPS = """
    axes: {land: {kind: space, raster: cover.asc}}
    parameters:
      a: {by: space, file: cover.asc, classes: {41: 1, 81: 0.5, 11: 0}}
      b: {by: land, values: cover.asc, default: 7}
    flows: {infection: null}
"""


def assert_same(one, other):
    for part in ("title", "time", "compartments", "flows", "initial", "outputs", "clocks"):
        assert getattr(one, part) == getattr(other, part)
    assert list(one.parameters) == list(other.parameters)
    for left, right in zip(one.parameters.values(), other.parameters.values(), strict=True):
        np.testing.assert_array_equal(left.values, right.values)
        assert (left.by, left.knots, left.about, left.classes) == (
            right.by,
            right.knots,
            right.about,
            right.classes,
        )
        if left.raster:
            np.testing.assert_array_equal(left.raster.values, right.raster.values)


def reloaded(source, folder):
    folder.mkdir()
    for name, content in source.bundle().items():
        (folder / name).write_bytes(content)
    return load(folder / "model.yaml")


@pytest.mark.parametrize(
    ("table", "file", "values"),
    [
        ("by: genotype, values: {V/A: 1/2, A/A: 3}, default: 9", "", [9, 0.5, 3]),
        ("by: age, values: {2: 5, 1/2: 7}", "", [7, 5]),
        ("by: [herd, other], values: [[1, 2], [3, 4]]", "", [[1, 2], [3, 4]]),
        ("by: [herd, t], values: {north: {0: 0, 4: 8}, south: {1: 5}}", "", [[0, 2, 8], [5, 5, 5]]),
        ("by: [herd, t], interpolate: step, values: [{0: 0, 4: 8}, {1: 5}]", "", [[0, 0, 8], [5, 5, 5]]),
        ("by: age, file: z.csv", "Age;hazard\n1;0,5\n0;2,5\n", [2.5, 0.5]),
        ("by: t, file: z.csv", "date,note,z\n2001-01-01,dry,3\n2000-01-01,wet,4\n", [4, 3]),
        ("by: [herd, other], file: z.csv, default: 0", "herd,other,value\nsouth,north,3\n", [[0, 0], [3, 0]]),
        ("by: [herd, other], file: z.csv", ",south,north\nnorth,2,1\nsouth,4,3\n", [[1, 2], [3, 4]]),
        ("by: [allele, t], file: z.csv", "time,A,V\n0,1,2\n5,3,4\n", [[2, 4], [1, 3]]),
    ],
)
def test_tables(model, tmp_path, table, file, values):
    (tmp_path / "z.csv").write_text(file)
    source = model(f"parameters:\n  z: {{{table}}}")
    assert source.definition.parameters["z"].values.tolist() == values
    assert list(source.bundle()) == ["model.yaml"]
    assert_same(reloaded(source, tmp_path / "out").definition, source.definition)


@pytest.mark.parametrize(
    ("table", "file", "code", "words"),
    [
        ("by: genotype, values: {V/A: 1, A/V: 2}, default: 0", "", "E103", "two values for 'A/V'"),
        ("by: herd, values: {north: 1, suoth: 2}", "", "E210", "suoth"),
        ("by: herd, values: [1, 2, 3]", "", "E401", "3 entries"),
        ("by: [t, herd], values: {0: {north: 1, south: 1}, 1: {north: 2}}", "", "E401", "'1, south'"),
        ("by: other, values: [1]", "", "E212", "before it"),
        ("by: herd, file: z.csv", "herd,value\nnorth,1\neast,2\n", "E210", "row 3 of z.csv"),
        ("by: herd, file: z.csv", "pen,value\nnorth,1\n", "E407", "no column 'herd'"),
        ("by: age, file: z.csv", "age,value\n0,1\n1,high\n2,3\n", "E407", "row 3"),
    ],
)
def test_mistakes_in_tables(mistakes, tmp_path, table, file, code, words):
    (tmp_path / "z.csv").write_text(file)
    (found,) = mistakes(f"parameters:\n  z: {{{table}}}")
    assert found.code == code
    assert words in found.message


@pytest.mark.parametrize("use", ["hardy_weinberg(g)", "offspring(S, where(t > 1, f, g))"])
def test_frequencies_are_checked_at_each_knot(mistakes, use):
    table = "parameters:\n  g: {by: [t, allele], values: {0: [0.5, 0.5], 1: [0.5, 0.6]}}"
    (found,) = mistakes(f"{table}\noutputs:\n  o: total({use})")
    assert (found.code, found.line) == ("E403", 3)
    assert "sum to 1.1" in found.message


def test_rasters(model, tmp_path):
    (tmp_path / "cover.asc").write_text(COVER)
    source = model(MAPS).changed(set={"a[81]": 0.25, "b": 2}, cells="6,4")
    space, parameters = source.definition.space, source.definition.parameters
    assert (space.corner, space.size, space.cells) == ((1000, 2000), (30, 20), (6, 4))
    np.testing.assert_array_equal(parameters["a"].values, [1, 0.25, 0, np.nan])
    assert (parameters["b"].values.tolist(), parameters["b"].raster.values[0, 1]) == ([2], 7)
    assert describe(source).parameters[0].value == "cover.asc; class 41: 1, class 81: 0.25, class 11: 0"
    again = reloaded(source, tmp_path / "out").definition
    assert_same(again, source.definition)
    np.testing.assert_array_equal(again.space.land.values, space.land.values)


def test_set_changes_values_and_nothing_else():
    source = load("scrapie-breeding")
    settings = {
        "K": np.float32(0.5),
        "d2": "4*month",
        "c": 1,
        "c[VRQ/ARQ]": 2,
        "rams": {"VRQ": 0.15, "ARR": 0.3},
    }
    changed = source.changed(set=settings).definition
    values = {name: each.values.tolist() for name, each in changed.parameters.items()}
    assert (values["K"], values["d2"]) == (0.5, pytest.approx(1 / 3))
    assert values["c"] == [1, 2, *[1] * 8]
    assert values["rams"] == [0.15, 0.45, 0.1, 0.3]
    assert changed.flows is source.definition.flows
    assert source.definition.parameters["K"].values == 0.1


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"Kk": 1}, "E201"),
        ({"lambing": 1}, "E208"),
        ({"K": "mu"}, "E209"),
        ({"K": float("nan")}, "E402"),
        ({"K[1]": 1}, "E303"),
        ({"c[ARQ/XYZ]": 1}, "E210"),
        ({"mu": -1}, "E402"),
        ({"c[ARQ/ARQ]": 0}, "E402"),
        ({"rams[ARR]": 0.5}, "E403"),
    ],
)
def test_set_is_checked_as_a_file_is(settings, code):
    with pytest.raises(ModelError) as caught:
        load("scrapie-breeding").changed(set=settings)
    assert [each.code for each in caught.value.diagnostics] == [code]


def test_entries(model):
    source = model("parameters:\n  z: {by: [herd, t], values: [{0: 1, 1/3: 2}, {0: 3}]}")
    assert source.entries("z") == ("z", (0, 1, 2, 3))
    assert source.entries("z[south]") == ("z", (2, 3))
    assert source.entries("z[south, 4*month]") == ("z", (3,))


def test_changes_compose():
    source = load("scrapie-breeding").changed(set={"K": 0.2, "rams[VRQ]": 0.3})
    model = source.changed(scenario="resistant_rams", stop="8*month").definition
    assert model.parameters["K"].values == 0.2
    assert model.parameters["rams"].values.tolist() == [0, 0, 0, 1]
    assert model.time.stop == pytest.approx(2 / 3)
    age, loads = load("prion").changed(step="1/96").definition.clocks
    assert (age.cell, loads.cell) == (pytest.approx(1 / 24), None)


@pytest.mark.parametrize("name", bundled_models())
def test_a_bundle_loads_as_the_same_model(name, tmp_path):
    source = load(name)
    source = source.changed(scenario=next(iter(source.scenarios), None), step=1 / 7)
    first = next(iter(source.definition.parameters.values()))
    source = source.changed(set={first.name: first.values.max() + (0.1 + 0.2)})
    again = reloaded(source, tmp_path / "out")
    assert_same(again.definition, source.definition)
    assert again.scenarios == source.scenarios


def test_a_bundle_keeps_text_the_fit_and_scenarios(model, tmp_path):
    source = model("""
        title: "null: 'a' \\"b\\" # é\\n😀"
        fit: {free: {a: [0, 1]}}
        scenarios: {cure: {flows: {cases: null}}}
    """).changed(scenario="cure")
    again = reloaded(source, tmp_path / "out")
    assert_same(again.definition, source.definition)
    assert "free" in again.document.section("fit")
    assert again.check_scenarios() == ()


def test_dates(model):
    source = model("time: {unit: week, start: 2024-02-26, stop: 2024-03-11}")
    timing = source.definition.time
    assert (timing.start, timing.stop) == (0, 2)
    assert to_dates(timing, [0, 1]).tolist() == [
        datetime.datetime(2024, 2, 26),
        datetime.datetime(2024, 3, 4),
    ]
    assert source.changed(stop=datetime.date(2024, 3, 18)).definition.time.stop == 3
    assert source.constant(np.datetime64("2024-02-29T12:00")) == pytest.approx(0.5)
    years = Timing("year", 2000, 2010)
    assert to_time(years, datetime.date(2001, 7, 2)) == 2001 + 182 / 365
    assert to_dates(years, [2001]) is None
