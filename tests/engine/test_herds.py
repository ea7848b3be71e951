"""Records of movements, and pairs of herds of which few meet."""

import textwrap
from unittest.mock import Mock

import jax
import numpy as np
import pytest
from scipy.linalg import expm
from support import STEPPERS, solution_of

from epizoo import engine, language
from epizoo.engine.steppers import system
from epizoo.errors import ComputationError, InputError
from epizoo.model.grid import memory_needed, plan_grid


@pytest.fixture
def load(tmp_path):
    def loaded(text, **tables):
        for name, rows in tables.items():
            (tmp_path / f"{name}.csv").write_text("\n".join(rows.split()) + "\n")
        (tmp_path / "model.yaml").write_text("epizoo: 1\n" + textwrap.dedent(text))
        return language.load(tmp_path / "model.yaml")

    return loaded


TRADE = """
    time: {unit: day, start: 0, stop: 2}
    axes: {herd: {levels: [A, B, C]}}
    parameters: {mu: 0}
    compartments: {S: [herd], I: [herd]}
    flows:
      calves: {to: S, records: births.csv}
      trade: {from: [S, I], across: herd, records: moves.csv}
      deaths: {from: I, rate: mu}
    initial: {S: 'is(herd, "A") * 6', I: 'is(herd, "A") * 4'}
"""
BIRTHS = "time,herd,count -1,A,50 1,B,5 3,A,50"
MOVES = "time,herd,other,count 1,A,B,5 1,B,C,4 2,C,A,9"


@STEPPERS
def test_a_chain_of_moves_in_one_day_and_a_row_that_asks_for_too_many(load, step, within):
    solution = solution_of(load(TRADE, births=BIRTHS, moves=MOVES), [0.5, 1, 2], detail=True, step=step)
    by_herd = {name: solution.detail.by_axis[name, "herd"] for name in ("S", "I", "trade", "calves")}
    assert by_herd["S"] == pytest.approx(np.array([[6, 0, 0], [3, 4.8, 3.2], [6.2, 4.8, 0]]))
    assert by_herd["I"] == pytest.approx(np.array([[4, 0, 0], [2, 1.2, 0.8], [2.8, 1.2, 0]]))
    assert by_herd["trade"][-1] == pytest.approx([5, 4, 4])
    assert by_herd["calves"][-1] == pytest.approx([0, 5, 0])
    (warning,) = solution.warnings
    assert warning.startswith("1 row of flow 'trade' asks for more")
    assert warning.endswith("moves.csv, row 4, asks for 9 of S, I in herd 'C', where there are 4")


def test_other_rows_compile_nothing(load, monkeypatch):
    monkeypatch.setenv("EPIZOO_CACHE_DIR", "")
    solution_of(load(TRADE, births=BIRTHS, moves=MOVES), detail=True)
    monkeypatch.setattr(system, "apply_rows", spy := Mock(wraps=system.apply_rows))
    moves = "time,herd,other,count 0,A,C,5 0.5,A,A,2 0.7,A,C,1"
    solution = solution_of(load(TRADE, births=BIRTHS, moves=moves), detail=True)
    assert solution.detail.final["I"] == pytest.approx([1.6, 0, 2.4])
    assert solution.series.flows["trade"] == pytest.approx([6])
    assert spy.call_count == 0


@pytest.mark.slow
@STEPPERS
def test_derivatives_pass_through_rows(load, step, within):
    source = load(TRADE, births=BIRTHS, moves=MOVES).changed(step=step)
    function = engine.as_function(source.definition, np.array([2.0]), source.entries)
    with jax.enable_x64(True):
        slope = jax.grad(lambda mu: function({"mu": mu})["totals"]["I"][0])(0.1)
    assert float(slope) == pytest.approx(-8 * np.exp(-0.2), rel=within)


@pytest.mark.slow
def test_rows_draw_from_a_band_of_ages_and_bring_animals_of_an_age(load):
    source = load(
        """
        time: {unit: year, start: 0, stop: 1, step: 0.25}
        axes: {herd: {levels: [A, B]}, age: {kind: age, max: 8}, kept: {kind: duration, max: 2}}
        compartments: {S: [herd, age], Bought: [herd, age], Q: [herd, kept]}
        flows:
          sales: {from: S, across: herd, records: sales.csv}
          bought: {to: Bought, records: bought.csv}
          held: {from: Bought, to: Q, records: held.csv}
        initial: {S: 'is(herd, "A") * 10 * (age < 4)'}
        outputs:
          sold: at(sum(age * S, age) / sum(S, age), herd, "B")
          mean_age: total(age * Bought) / total(Bought)
          time_kept: total(kept * Q) / total(Q)
        """,
        sales="time,herd,other,count,age_from,age_to 0.5,A,B,5,1,2",
        bought="time,herd,count,age 0.1,A,1,2.3 0.6,B,3,0",
        held="time,count 0.7,2",
    )
    solution = solution_of(source, detail=True)
    outputs = {name: values[-1] for name, values in solution.series.outputs.items()}
    assert outputs == pytest.approx({"sold": 2, "mean_age": (3.2 + 3 * 0.4) / 4, "time_kept": 0.3})
    assert solution.detail.by_axis["S", "herd"][-1] == pytest.approx([35, 5])
    assert solution.detail.by_axis["Q", "herd"][-1] == pytest.approx([0.5, 1.5])


NETWORK = """
    time: {unit: year, start: 0, stop: 1}
    axes:
      herd: {levels: {file: herds.csv, column: id}, position: [x, y], reach: 5}
    parameters:
      size: {by: herd, file: herds.csv, column: animals}
      trade: {by: [herd, other], file: trade.csv, default: 0}
    compartments: {S: [herd], W: [herd], E: [herd]}
    flows:
      moves: {from: S, across: herd, rate: trade}
      shed: {to: W, amount: "mix(exp(-distance(herd) / 4), S, herd)"}
      fair: {from: E, across: herd, at: 0.5, fraction: trade / 4}
    initial: {S: size, E: size}
"""
HERDS = "id,x,y,animals a,0,0,100 b,3,4,10 c,3,8,0 d,50,0,7"
PAIRS = "herd,other,trade a,b,1 b,c,2 c,a,0.5 d,d,3"


@pytest.mark.parametrize("dense", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["links", "dense"])
@STEPPERS
def test_a_linear_network_is_a_matrix_exponential(load, step, within, dense):
    # No support is found for a function that need not be 0 at 0.
    text = NETWORK.replace("rate: trade", "rate: log(exp(trade))") if dense else NETWORK
    text = text.replace(", reach: 5", "").replace("mix(", "mix((distance(herd) <= 5) * ") if dense else text
    final = solution_of(load(text, herds=HERDS, trade=PAIRS), detail=True, step=step).detail.final
    rates, kernel, start = np.zeros((4, 4)), np.eye(4), np.array([100, 10, 0, 7])
    rates[[0, 1, 2], [1, 2, 0]] = 1, 2, 0.5
    kernel[[0, 1, 1, 2], [1, 0, 2, 1]] = np.exp(-np.array([5, 5, 4, 4]) / 4)
    moves = rates.T - np.diag(rates.sum(1))
    exact = expm(np.block([[moves, 0 * moves], [kernel, 0 * moves]]))[:, :4] @ start
    assert [*final["S"], *final["W"]] == pytest.approx(exact, rel=within)
    assert final["E"] == pytest.approx(start + moves @ start / 4)


@pytest.mark.slow
def test_a_wrong_rate_on_a_link_names_both_herds(load):
    source = load(NETWORK.replace("rate: trade", "rate: trade * (1.5 - t * trade)"), herds=HERDS, trade=PAIRS)
    with pytest.raises(ComputationError, match=r"rate of flow 'moves' is -.*herd b, other c"):
        solution_of(source, step=0.125)


def row_of_herds(count):
    return "id,x,y,animals " + " ".join(f"h{i},{4 * i},0,1" for i in range(count))


def test_memory_is_counted_for_the_links_or_else_for_all_pairs(load, monkeypatch):
    monkeypatch.setenv("EPIZOO_MEMORY_GB", "0.1")
    tables = {"herds": row_of_herds(5000), "trade": "herd,other,trade h0,h1,1"}
    model = load(NETWORK, **tables).definition
    assert memory_needed(model, plan_grid(model)) < 5e6
    with pytest.raises(
        InputError, match=r"(?s)pairing the 5,000 levels of 'herd' needs about 0\.4 GB.*'reach'"
    ):
        load(NETWORK.replace(", reach: 5", ""), **tables).checked_grid()


@pytest.mark.slow
def test_very_many_herds_need_no_array_of_all_pairs(load):
    """Such an array would take 320 GB."""
    count = 200_000
    source = load(NETWORK, herds=row_of_herds(count), trade="herd,other,trade h0,h1,1")
    final = solution_of(source, detail=True, step=0.5).detail.final
    assert final["W"][count // 2] == pytest.approx(1 + 2 / np.e)
    assert final["S"][:2] == pytest.approx([1 / np.e, 2 - 1 / np.e])


def test_sums_over_many_links_are_exact(load):
    """In a row of herds, those near an end have fewer links, so that blocks are filled up in every way."""
    source = load(
        """
        time: {unit: year, start: 0, stop: 1}
        axes: {herd: {levels: {file: herds.csv, column: id}, position: [x, y], reach: 40}}
        compartments: {S: [herd], T: [herd]}
        flows: {moves: {from: S, to: T, across: herd, at: 0.5, fraction: (distance(herd) <= 40) / 32}}
        initial: {S: "32 * mix(distance(herd) <= 40, 1 + is(herd, h3), herd)"}
        """,
        herds=row_of_herds(40),
    )
    near = np.abs(np.subtract.outer(range(40), range(40))) <= 10
    start, final = near @ (1 + (np.arange(40) == 3)), solution_of(source, detail=True).detail.final
    assert final["S"].tolist() == (start * (32 - near.sum(1))).tolist()
    assert final["T"].tolist() == (near @ start).tolist()
