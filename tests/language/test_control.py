import pytest

from epizoo.language.display import describe
from epizoo.model import expressions as ir


@pytest.fixture
def flow(model):
    return lambda text, more="": model(f"{more}\nflows:\n  z: {{{text}}}").definition.flows["z"]


def tallies(expression):
    return {(node.name, node.on) for node in ir.walk([expression]) if isinstance(node, ir.Tally)}


def test_a_law_reads_the_count_of_any_flow_and_its_own(flow):
    assert tallies(flow("to: N, at: 1, count: cases - z").count) == {("cases", ()), ("z", ())}
    assert tallies(flow("from: S, rate: 0.5 * (infection > 20)").rate) == {("infection", ())}


def test_a_count_by_herd_costs_no_sum_over_pairs(flow):
    assert flow('from: S, when: "mix(herd == other, cases, herd) >= 5", fraction: 1').when == ir.Compare(
        "<=", ir.Number(5.0), ir.Tally("cases", ("herd",))
    )


def test_a_list_of_times(flow, model):
    assert flow("from: S, at: [1, 2.5, a], fraction: 0.5").at[:2] == (ir.Number(1.0), ir.Number(2.5))
    source = model("flows: {z: {from: S, at: [-1, 2], count: 1}}")
    assert "t = -1 is before the start" in source.warnings[0]
    assert describe(source).flows[-1].law == "count 1, at -1, 2"


@pytest.mark.parametrize(
    ("every", "months"),
    [
        ("year", 12),
        ("3 * month", 1),
        ("(month) * a", 1),
        ("gap", 12),
        ("1", 0),
        ("week", 0),
        ("1 / month", 0),
    ],
)
def test_which_intervals_follow_the_calendar(flow, every, months):
    assert flow(f"from: S, at: 1, every: {every}, count: 1", "let: {gap: 2 * year}").months == months


def test_a_trigger(flow):
    event = flow("from: I, when: total(I) > 5, after: 2 * day, once: true, fraction: 1")
    assert (event.at, event.once, event.when.axes) == ((), True, frozenset())
    assert event.after is not None
    assert not flow("from: I, when: t > 5 and N < 1, count: 1").once


def test_a_trigger_for_each_herd_may_count_by_herd(flow):
    more = 'let: {size: "sum(S, genotype, age)"}'
    assert flow("from: S, when: size > 9, count: size - 9", more).count.axes == {"herd"}
    assert flow("to: S, when: size < 9, count: 9 - size, shape: c", more).when.axes == {"herd"}


def test_an_event_across_herds(flow):
    event = flow("from: S, at: 1, across: herd, count: 3 * (herd != other)")
    assert (event.target_of("S"), event.count.axes) == ("S", {"herd", "herd.other"})


def test_a_move_gains_a_group_axis(flow):
    move = flow("from: N, to: S, rate: 'c * is(herd, north)'")
    assert move.gains == move.ways == ("herd", "genotype")


def test_new_and_floor(output, model):
    assert output("new(cases)") == ir.Increment("cases", ())
    assert output("floor(t)").function == "floor"
    assert model("parameters: {a: floor(-2.5)}").definition.parameters["a"].values == -3


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("at: 1, count: 1", "E108"),
        ("when: t > 1, count: 1", "E108"),
        ("from: S, when: t > 1", "E108"),
        ("from: S, at: [], count: 1", "E109"),
        ("from: S, when: N, count: 1", "E109"),
        ("from: S, when: t > 1, once: twice, count: 1", "E109"),
        ("from: S, at: 1, when: t > 1, count: 1", "E113"),
        ("from: S, at: 1, after: 1, count: 1", "E113"),
        ("from: S, when: t > 1, every: 1, count: 1", "E113"),
        ("to: N, at: 1, across: herd, count: 1", "E113"),
        ("from: S, at: cases, count: 1", "E208"),
        ("from: S, rate: new(cases)", "E208"),
        ("from: S, when: age > 1, count: 1", "E302"),
        ("from: N, when: c > 1, count: 1", "E302"),
        ("from: S, when: t > 1, count: c", "E302"),
        ("from: N, to: S, rate: c", "E304"),
        ("from: N, to: S, at: 1, count: 1", "E304"),
        ("to: S, when: t > 1, count: 1", "E305"),
        ("from: S, when: t > 1, after: N, count: 1", "E307"),
        ("from: S, across: herd, rate: distance(herd)", "E308"),
        ("from: S, when: t > 1, after: -1, count: 1", "E402"),
    ],
)
def test_mistakes(mistakes, text, code):
    assert [each.code for each in mistakes(f"flows:\n  z: {{{text}}}")] == [code]


@pytest.mark.parametrize(
    "text", ["outputs: {o: new(N)}", "outputs: {o: new(new(cases))}", "initial: {N: cases}"]
)
def test_counts_where_they_mean_nothing(mistakes, text):
    assert [each.code for each in mistakes(text)] == ["E208"]


@pytest.mark.parametrize("condition", ["t == 3", "N > 0 and 2 * t == a", "N == t"])
def test_an_equality_in_time_is_refused(flow, mistakes, condition):
    (only,) = mistakes(f"flows: {{z: {{to: N, when: {condition}, count: 1}}}}")
    assert only.code == "E307" and "'at: TIME'" in only.help
    assert flow("to: N, when: floor(t) == 3, count: 1").when


@pytest.mark.parametrize("timing", ["at: 1", "when: total(S) < 9"])
def test_restocking_by_herd_needs_a_condition_by_herd(mistakes, timing):
    (only,) = mistakes(f"flows: {{z: {{to: S, {timing}, count: '9 - sum(S, genotype, age)'}}}}")
    assert "may vary by herd only if the event has a 'when' that does" in only.help
