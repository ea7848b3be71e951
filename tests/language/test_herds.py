"""Levels from a file, sparse tables and records."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

import epizoo
from epizoo.files import shelf
from epizoo.language import ModelError, load
from epizoo.language.copying import copy_model
from epizoo.language.display import describe
from epizoo.model import expressions as ir
from epizoo.model.entries import parameter_values
from epizoo.model.shortfalls import short_rows_warning

IDS = ["01", "1", *(f"h{i}" for i in range(2, 60))]
HERDS = "node,animals,x,y\n" + "".join(f"{each},{i + 10},{1000 * i},500\n" for i, each in enumerate(IDS))
REGION = """
epizoo: 1
time: {unit: day, start: 2020-01-01, stop: 30}
axes:
  herd: {levels: {file: herds.csv, column: node}, position: [x, y], reach: 5000}
  sex: {levels: [f, m]}
  age: {kind: age, max: 1000, cell: 100}
parameters:
  size: {by: herd, file: herds.csv, column: animals}
compartments: {S: [herd], I: [herd], A: [herd, sex, age]}
initial: {S: size}
"""
TRADE = "flows: {z: {from: [S, I], across: herd, records: t.csv}}"
SPARSE = """
parameters: {w: {by: [herd, other], file: t.csv, default: 0}}
flows: {z: {from: S, across: herd, rate: w}}
"""
PAIRS = "source,destination,value\nh5,h2,3\n01,h9,1\nh5,1,2\n"


@pytest.fixture
def region(tmp_path):
    def loaded(text="", table="", herds=HERDS):
        files = {
            "region.yaml": REGION,
            "herds.csv": herds,
            "t.csv": table,
            "m.yaml": "extends: region.yaml\n" + text,
        }
        for name, content in files.items():
            (tmp_path / name).write_text(content)
        return load(tmp_path / "m.yaml")

    return loaded


@pytest.fixture
def refusal(region):
    def found(*arguments, **keywords):
        with pytest.raises(ModelError) as caught:
            region(*arguments, **keywords)
        (only,) = caught.value.diagnostics
        return f"{only.code} {only.message} {only.help}"

    return found


def reloaded(source, folder):
    folder.mkdir()
    for name, content in source.bundle().items():
        (folder / name).write_bytes(content)
    return load(folder / "model.yaml")


def test_levels_stay_text_and_their_column_stands_for_the_axis(region):
    source = region()
    herd = source.definition.axes["herd"]
    assert (herd.levels, herd.column, herd.reach) == (tuple(IDS), "node", 5000)
    assert herd.positions[2].tolist() == [2000, 500]
    assert source.definition.parameters["size"].values.tolist() == list(range(10, 70))
    (account,) = source.accounts
    assert (account.unused, account.words, source.warnings) == ([], {"node": {}}, ())


def test_the_column_stands_for_the_axis_in_the_table_of_a_fit(region, tmp_path):
    region(
        "fit: {free: {'size[1]': [0, 99]}, observe: {ill: {model: I, noise: poisson}}}",
        "time,node,ill\n3,h2,1\n",
    )
    columns = epizoo.check(tmp_path / "m.yaml", tmp_path / "t.csv").to_dict()["tables"][0]["columns"]
    assert columns["node"] == "the level of herd"


def test_faulty_levels_are_named_by_row(refusal):
    message = refusal(herds="node,animals,x,y\na,1,0,0\n,1,0,0\na,1,east,0\nb,1,0,\n")
    for part in (
        "blank level in row 3",
        "repeated level in row 2 ('a'), row 4",
        "row 4 ('east')",
        "position in row 5",
    ):
        assert part in message


@pytest.mark.parametrize(
    ("axis", "code"),
    [
        ("levels: [a], position: [x, y]", "E113"),
        ("levels: {file: herds.csv, column: node}, reach: 1", "E113"),
        ("levels: {file: herds.csv, column: node}, position: x", "E109"),
        ("levels: {file: herds.csv, colum: node}", "E107"),
        ("levels: {file: herds.csv}", "E407"),
        ("levels: {file: herds.csv, column: node}, position: [x, z]", "E407"),
    ],
)
def test_mistakes_in_an_axis(refusal, axis, code):
    assert refusal(f"axes: {{herd: {{{axis}}}}}").startswith(code)


def test_degrees_beside_a_reach_in_metres(region):
    (warning,) = region(herds="node,animals,x,y\na,1,11.2,59.1\nb,1,12.5,58.3\n").warnings
    assert "look like degrees" in warning


def test_a_kernel_that_reads_the_distance_ends_at_the_reach(region):
    rate = (
        region("flows: {z: {from: S, rate: 'mix(exp(-distance(herd)), I, herd)'}}").definition.flows["z"].rate
    )
    assert ir.InReach("herd") in ir.walk([rate])


def test_a_table_of_few_pairs_is_sparse(region):
    source = region(SPARSE, PAIRS)
    assert source.definition.parameters["w"].listed.tolist() == [[0, 5, 5], [9, 1, 2]]
    for settings, values in (({"w[h5, h2]": 7}, [1, 2, 7]), ({"w[h5]": 0}, [1, 0, 0]), ({"w": 4}, [4, 4, 4])):
        assert source.changed(set=settings).definition.parameters["w"].values.tolist() == values
    assert parameter_values(source.definition)["w[h5, 1]"] == 2
    with pytest.raises(ModelError, match=r"E210: 'w' lists no pair \[h2, h5\]"):
        source.changed(set={"w[h2, h5]": 1})
    with pytest.raises(ModelError, match="is -1 for herd h5, other h2"):
        source.changed(set={"w[h5, h2]": -1})
    assert [source.accepts(["w[h5, 1]"], np.array([[1.0], [x]])) for x in (2, -2)] == [True, False]
    assert region(SPARSE.replace("default: 0", "default: 1"), PAIRS).definition.parameters["w"].listed is None


def test_faults_in_a_table_of_pairs(refusal):
    assert "two values for 'h5, h2' (row 5 of" in refusal(SPARSE, PAIRS + "h5,h2,1\n")
    message = refusal(SPARSE, PAIRS + "zz,h2,1\nyy,h2,1\n")
    assert "'zz' is not a level of 'herd' (row 5 of t.csv), nor are others (row 6" in message


@pytest.mark.parametrize(("count", "default"), [(3, 0), (1200, 0), (3, 0.5)])
@pytest.mark.parametrize("settings", [None, {"w[h2]": 1 / 3}])
def test_a_table_of_pairs_is_saved(region, tmp_path, count, default, settings):
    herds = "node,animals,x,y\n" + "".join(f"h{i},1,{i},999\n" for i in range(80))
    pairs = "node,other,value\n" + "".join(f"h{i % 80},h{i // 80},{i}\n" for i in range(count))
    source = region(SPARSE.replace("default: 0", f"default: {default}"), pairs, herds).changed(set=settings)
    for copy in (reloaded(source, tmp_path / "saved"), pickle.loads(pickle.dumps(source)).changed(stop=9)):
        assert parameter_values(copy.definition) == parameter_values(source.definition)
    assert len(source.bundle()["model.yaml"]) < 3000


def test_moves_are_sorted_by_time_and_otherwise_keep_their_order(region):
    rows = ["h2,h3,1E5,2020-01-09", "01,1,x,2020-01-02", "h4,h2,x,2020-01-09", "1,H 2,x,2020-01-02"]
    source = region(TRADE, "\n".join(["source,destination,id,t", *rows]))
    flow = source.definition.flows["z"]
    assert (flow.by, flow.age) == (("herd", "herd.other"), None)
    (warning,) = source.warnings
    assert warning.endswith("'destination' is not spelt as any herd is in row 5. Taken: 'H 2' as 'h2'")
    assert (flow.rows.numbers.tolist(), flow.rows.times.tolist()) == ([3, 5, 2, 4], [1, 1, 8, 8])
    assert [each.tolist() for each in flow.rows.levels.values()] == [[0, 1, 2, 4], [1, 2, 3, 2]]
    assert flow.rows.counts.tolist() == [1] * 4
    assert flow.rows.account.words["destination"]["H 2"] == "h2"


EVENTS = "event,time,node,dest,n\nexit,1,h2,0,2\nenter,1,01,0,3\nmove,2,1,h3,4\nExit,40,h4,0,5\n"
THREE_FLOWS = """
flows:
  sales: {from: S, records: {file: t.csv, where: {event: exit}, columns: {count: n}}}
  calves: {to: S, records: {file: t.csv, where: {event: [enter], node: "01"}, columns: {count: n}}}
  trade:
    {from: S, across: herd, records: {file: t.csv, where: {event: move}, columns: {count: n, other: dest}}}
scenarios:
  ban: {flows: {trade: null}}
  more: {flows: {bought: {to: I, records: {file: t.csv, columns: {count: n}}}}}
"""


def test_flows_share_a_file_that_is_read_once(region, monkeypatch):
    read = []
    monkeypatch.setattr(shelf, "read_bytes", lambda path, limit: read.append(path.name) or path.read_bytes())
    source = region(THREE_FLOWS, EVENTS)
    source.check_scenarios()
    flows = source.changed(scenario="more", stop=50).definition.flows
    assert [each.rows.counts.tolist() for each in flows.values()] == [[2, 5], [3], [4], [2, 3, 4, 5]]
    assert read == ["herds.csv", "t.csv"]


def test_rows_outside_the_run_are_counted(region):
    source = region(THREE_FLOWS, EVENTS)
    (warning,) = source.warnings
    assert "1 of the 2 records of flow 'sales' fall after the stop" in warning
    assert (len(source.changed(stop=40).warnings), len(source.changed(stop=1.5).warnings)) == (0, 2)


def test_a_value_that_is_nearly_the_one_picked_draws_a_warning(region):
    (warning,) = region(THREE_FLOWS, EVENTS.replace("Exit", "exit.")).warnings
    assert "leaves out row 5, in which 'event' is 'exit.'" in warning


def test_a_saved_or_copied_model_finds_its_files(region, tmp_path):
    region(THREE_FLOWS, EVENTS)
    (tmp_path / "t.csv").write_bytes(gzip.compress(EVENTS.encode()))
    copy_model(str(tmp_path / "m.yaml"), tmp_path / "copy" / "m.yaml")
    source = load(tmp_path / "copy" / "m.yaml")
    (tmp_path / "t.csv").unlink()
    saved = reloaded(source, tmp_path / "saved")
    assert sorted(source.bundle()) == ["input1-herds.csv", "input2-t.csv", "model.yaml"]
    assert len(saved.changed(scenario="more").definition.flows["bought"].rows.times) == 4


def test_check_shows_each_table_and_not_each_herd(region, tmp_path):
    region(THREE_FLOWS + "time: {stop: 40}", EVENTS)
    result = epizoo.check(tmp_path / "m.yaml")
    assert [Path(each["file"]).name for each in result.to_dict()["tables"]] == ["herds.csv", *["t.csv"] * 3]
    assert "60 levels" in result.to_text()
    assert "h40" not in result.to_text()
    assert result.to_dict()["flows"]["sales"]["law"] == "2 records of t.csv where event is exit"


def test_all_faulty_rows_are_listed_at_once(refusal):
    rows = ["h2,zz,2020-01-02,1", "h2,h3,2020-02-31,-2", "yy,,soon,x", "h2,h3,,", "h2,h3,2020-01-03,1"]
    message = refusal(TRADE, "\n".join(["node,other,date,count", *rows]))
    for part in (
        "'date': not a date in row 3 ('2020-02-31'), row 4 ('soon')",
        "no time in row 5",
        "'node': an unknown herd in row 4 ('yy')",
        "'other': an unknown herd in row 2 ('zz')",
        "no herd in row 4",
        "not a number in row 4 ('x')",
        "no count in row 5",
        "a negative count in row 3 ('-2')",
    ):
        assert part in message


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ("from: S, records: {file: t.csv, where: {event: sold}}", "are 'exit', 'enter', 'move', 'Exit'"),
        (
            "from: S, records: {file: t.csv, where: {event: exit, n: 4}}",
            "no row in which event is exit and n is 4",
        ),
        ("from: S, records: {file: t.csv, where: {evnt: exit}}", "the closest column is 'event'"),
        (
            "from: S, records: {file: t.csv, columns: {cuont: n}}",
            "'cuont' in 'columns': no column of this name",
        ),
        ("from: S, records: {file: t.csv, colums: {count: n}}", "E107"),
        ("from: S, across: herd, records: {file: t.csv, where: {event: move}}", "'columns: {other: dest}'"),
        ("to: A, records: t.csv", "no column 'sex'"),
        ("to: S, across: herd, records: t.csv", "E113"),
        ("from: S, records: [t.csv]", "E109"),
        ("from: S, records: none.csv", "no such file"),
        ("from: V, records: t.csv", "E308"),
    ],
)
def test_mistakes_in_records(refusal, flow, words):
    space = "axes: {s: {kind: space, size: 1, cells: 2}}\ncompartments: {V: [s]}\n"
    assert words in refusal(f"{space}flows: {{z: {{{flow}}}}}", EVENTS)


def test_the_advice_about_unused_columns_works(region):
    table = "time,node,dest,n\n1,h2,h3,4\n"
    destination, count = region("flows: {z: {from: S, records: t.csv}}", table).warnings
    assert "'across: herd'" in destination
    for advice in (f"across: herd, {destination.split(chr(39))[-2]}", count.split("'")[-2]):
        assert len(region(f"flows: {{z: {{from: S, {advice}}}}}", table).warnings) == 1


def test_a_table_that_names_no_herd_draws_a_warning(region):
    source = region("flows: {z: {from: S, records: t.csv}}", "time,farm\n1,h2\n")
    assert source.definition.flows["z"].by == ()
    assert "columns: {herd: farm}" in source.warnings[0]


def test_bands_of_age_and_open_levels(region):
    table = "time,node,sex,age_from (weeks),age_to\n1,h2,,2,\n1,h2,m,,30\n"
    flow = region("flows: {z: {from: A, records: t.csv}}", table).definition.flows["z"]
    assert (flow.by, flow.age, flow.rows.levels["sex"].tolist()) == (("herd", "sex"), "age", [-1, 1])
    assert flow.rows.ages.tolist() == [[14, 0], [np.inf, 30]]
    classes = region("flows: {z: {from: A, records: t.csv}}", "time,node,age\n1,h2,<2 weeks\n1,h2,30+\n")
    assert classes.definition.flows["z"].rows.ages.tolist() == [[0, 30], [14, np.inf]]


def test_the_ages_of_arrivals(region, refusal):
    text, table = "flows: {z: {to: A, records: t.csv}}", "date,destination,sex,age_weeks\n3.1.2020,h2,f,2\n"
    assert region(text, table).definition.flows["z"].rows.ages.tolist() == [[14], [14]]
    assert "outside the model's age of 0 to 1000 days in row 3" in refusal(
        text, table + "3.1.2020,h2,f,200\n"
    )


def test_rows_left_out_still_show_the_order_of_dates(region):
    text = "flows: {z: {from: S, records: {file: t.csv, where: {kind: a}}}}"
    flow = region(text, "kind,date,node\na,01/02/2020,h2\nb,01/25/2020,h2\n").definition.flows["z"]
    assert flow.rows.times.tolist() == [1]


def test_dates_need_a_calendar(refusal):
    text = "time: {start: 0}\nflows: {z: {to: S, records: t.csv}}"
    assert "the model starts at a number" in refusal(text, "date,node\n2020-01-01,h2\n")


def test_a_large_table_over_time_is_saved_with_its_changes(region, tmp_path):
    rows = [f"2020-01-{day:02},{herd},{day / 7}" for day in range(1, 21) for herd in IDS]
    source = region("parameters: {w: {by: [herd, t], file: t.csv}}", "\n".join(["date,node,value", *rows]))
    source = source.changed(set={"w[01, 3]": 0.1})
    assert parameter_values(reloaded(source, tmp_path / "saved").definition) == parameter_values(
        source.definition
    )


def test_a_table_that_lists_no_pair(region):
    source = region(SPARSE.replace("file: t.csv, ", ""))
    assert source.definition.parameters["w"].listed.shape == (2, 0)
    with pytest.raises(ModelError, match="lists no pair"):
        source.changed(set={"w": 1})


@pytest.mark.parametrize(
    ("table", "time"),
    [
        ("year,month,node\n2020,2,h2", 31),
        ("time,date,node\n14:30,2020-01-03,h2", 2),
        ("date,node\n43833,h2", 2),
        ("time (weeks),node\n2,h2", 14),
        ("Datum;node\n03.01.2020;h2", 2),
    ],
)
def test_ways_to_give_the_time(region, table, time):
    flow = region("flows: {z: {to: S, records: t.csv}}", table).definition.flows["z"]
    assert flow.rows.times.tolist() == [time]


ODD_IDS = "node,animals,x,y\n" + "".join(
    f"{each},9,0,999\n" for each in ("276091234567890123", "12.10", "12E3", "1E5", "007")
)


def test_identifiers_are_not_matched_as_floats(refusal):
    message = refusal(
        TRADE, "time,node,other\n1,276091234567890124,007\n1,120E2,007\n1,100000,007\n", ODD_IDS
    )
    assert "unknown herd in row 2 ('276091234567890124'), row 3 ('120E2'), row 4 ('100000')" in message


@pytest.mark.parametrize("text", [TRADE, SPARSE])
def test_zeros_that_a_spreadsheet_dropped_draw_a_warning(region, text):
    first, second = region(text, "time,node,other,value\n1,7,12.1,1\n", ODD_IDS).warnings
    assert "row 2. Taken: '7' as '007'" in first and "'12.1' as '12.10'" in second


@pytest.mark.parametrize(
    ("columns", "cells", "words"),
    [
        (
            "date",
            ["22/01/2020", "01/23/2020", "01/24/2020"],
            "order dmy (see 'dates') in row 3 ('01/23/2020'), row 4",
        ),
        ("date", ["02/01/2020"] * 3, "does not settle which"),
        ("year,month,day", ["2020,1,32", "2020,1,3", "2020,2,30"], "no 2020-1-32; likewise row 4"),
        ("time", ["1.5", '"2,5"', '"3,5"'], "decimal mark (see 'decimal') in row 3 ('2,5'), row 4"),
    ],
)
def test_a_fault_in_the_times_hides_no_other(refusal, columns, cells, words):
    rows = map(",".join, zip(cells, ["h2,h3,1", "zz,h3,1", "h2,h3,-1"], strict=True))
    message = refusal(TRADE, "\n".join([f"{columns},node,other,count", *rows]))
    assert words in message and "unknown herd in row 3" in message and "negative count in row 4" in message


def test_all_faulty_sizes_are_listed_by_row(refusal):
    def herds(*sizes):
        return "node,animals,x,y\n" + "".join(f"h{i},{size},0,999\n" for i, size in enumerate(sizes))

    message = refusal(herds=herds(5, "many", "", -3, "few", "NA"))
    for part in ("number in row 3 ('many'), row 6", "no value in row 4, row 7", "can be, in row 5 ('-3')"):
        assert part in message
    assert "is -3 for herd h1, and is wrong in 1 more place: see rows 3, 5 of" in refusal(
        herds=herds(5, -3, 0, -1)
    )


@pytest.mark.parametrize(
    ("kernel", "share"),
    [
        ("distance(herd) <= 5000", None),
        ("distance(herd) <= 5001", "100%"),
        ("(distance(herd) > 6000) * (I > 5) * (distance(herd) < 8000)", "100%"),
        ("(distance(herd) > 1000) * (I > 5) * (distance(herd) < 4000)", None),
        ("(herd != other) * exp(-distance(herd) / 800)", None),
        ("(herd != other) * size * exp(-distance(herd) / 2000)", f"{np.exp(-4750 / 2000):.0%}"),
    ],
)
def test_a_kernel_that_the_reach_cuts_short_draws_a_warning(region, kernel, share):
    text = f"flows: {{z: {{from: S, rate: 'mix({kernel}, I, herd)'}}}}"
    assert [f"has {share} of its peak" in each for each in region(text).warnings] == [True] * bool(share)
    assert not region(
        text + "\naxes: {herd: {levels: {file: herds.csv, column: node}, position: [x, y], reach: 6e4}}"
    ).warnings


def test_odd_counts_and_moves(region, refusal):
    assert "a share and not a count in row 2 ('10%')" in refusal(
        TRADE, "time,node,other,count\n1,h2,h3,10%\n"
    )
    itself, broken = region(
        TRADE, 'time,node,other,count\n1,h2,h2,1\n1,h2,h3,"1,5"\n1,h2,h3,"2,5"\n'
    ).warnings
    assert "from a herd to itself in row 2" in itself
    assert "no whole number in rows 3, 4: '1,5' is taken as 1.5" in broken
    text = TRADE.replace("t.csv", "{file: t.csv, columns: {other: node}}")
    assert "cannot be both the herd and the herd to which they move" in refusal(text, "time,node\n1,h2\n")


@pytest.mark.parametrize("key", ["when: t > 1", "until: 3", "fraction: 0.5"])
def test_records_take_no_condition(refusal, key):
    assert "Pick rows with 'where'" in refusal(TRADE.replace("records:", f"{key}, records:"))


def test_a_long_table_by_herd_is_summed_up(region):
    (size,) = describe(region()).parameters
    assert size.value == "values: 60, least: 10, median: 39.5, greatest: 69"


def test_a_band_is_named_in_whole_units(region):
    table = "time,node,age_from (weeks),age_to (months)\n1,h2,2,6\n1,h2,,\n"
    model = region("flows: {z: {from: A, records: t.csv}}", table).definition
    warning = short_rows_warning(model, model.flows["z"], 2, [(0, 0), (1, 0)])
    assert "age from 2 weeks to 6 months," in warning and "age from 0 up," in warning
