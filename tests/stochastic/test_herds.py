"""Many herds, with their positions and records."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import series_of
from whole_animals import assert_distributed, assert_mean, runs_of, simulator_of

from epizoo import language

HERDS = 40


def model_in(folder, text, **tables):
    random = np.random.default_rng(0)
    herds = {"id": range(1, HERDS + 1), "x": random.uniform(0, 10, HERDS), "y": random.uniform(0, 10, HERDS)}
    for name, columns in {"herds": herds | {"size": random.integers(5, 15, HERDS)}, **tables}.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    opening = """
epizoo: 1
time: {unit: day, start: 0, stop: 3}
axes:
  herd: {levels: {file: herds.csv, column: id}, position: [x, y], reach: 3}
"""
    return language.load_text(opening + text, folder=folder), pd.read_csv(folder / "herds.csv")


def by_herd(simulator, runs, times):
    """The mean heads by time, herd and compartment."""
    return simulator.run(1, range(runs), np.array(times, float)).by_herd / runs


def test_rows_run_in_order_and_draw_without_replacement(tmp_path):
    moves = {
        "time": [2, 1, 1, 1],
        "source": [5, 1, 2, 3],
        "destination": [6, 2, 3, 4],
        "count": [8, 20, 20, 25],
    }
    source, _ = model_in(
        tmp_path,
        """
compartments: {S: [herd], I: [herd]}
flows:
  born: {to: S, records: births.csv}
  trade: {from: [S, I], across: herd, records: moves.csv}
initial: {S: "12 * (is(herd, 1) + is(herd, 5))", I: "8 * (is(herd, 1) + is(herd, 5))"}
outputs: {chain: "at(S + I, herd, 4)", drawn: "at(I, herd, 6)", sold: "at(trade, herd, 2)"}
""",
        moves=moves,
        births={"time": [1], "herd": [3], "count": [2]},
    )
    simulator = simulator_of(source)
    found = runs_of(source, 5000)
    assert (found["chain"] == 22).all() and (found["sold"] == 20).all() and (found["trade"] == 70).all()
    assert_distributed(found["drawn"], stats.hypergeom.pmf(np.arange(9), 20, 8, 8))
    (warning,) = simulator.run(1, range(3), np.array([3.0])).notes.warnings(source.definition, 3)
    assert "in 3 of 3 runs" in warning and "25" in warning and "22" in warning


def test_calves_are_sold_by_age(tmp_path):
    source, _ = model_in(
        tmp_path,
        """  age: {kind: age, max: 100}
compartments: {S: [herd, age]}
flows:
  bought: {to: S, records: bought.csv}
  sale: {from: S, across: herd, records: moves.csv}
outputs: {ages: "at(sum(age * S, age), herd, 2)", left: "at(sum(age * S, age), herd, 1)"}
""",
        bought={"time": [0, 0, 1], "herd": 1, "age": [50, 4, 0.5], "count": [3, 2, 4]},
        moves={"time": [2], "source": 1, "destination": 2, "age_from": 0, "age_to": 5, "count": 3},
    )
    found = runs_of(source, 20)
    assert found["ages"] == pytest.approx(3 * 2.5) and found["left"] == pytest.approx(3 * 53 + 2 * 7 + 2.5)


def test_heads_balance_by_herd(tmp_path):
    random = np.random.default_rng(1)
    moves = pd.DataFrame({"time": random.integers(0, 4, 60), "source": np.resize(range(1, HERDS + 1), 60)})
    moves["destination"] = random.integers(1, HERDS + 1, 60)
    source, herds = model_in(
        tmp_path,
        """
parameters: {size: {by: herd, file: herds.csv, column: size}}
compartments: {S: [herd], I: [herd]}
flows:
  infection: {from: S, to: I, rate: "mix(exp(-distance(herd)), I, herd) / 5", infects: true}
  trade: {from: [S, I], across: herd, records: moves.csv}
initial: {S: size, I: "3 * is(herd, 1)"}
""",
        moves=moves,
    )
    gained, lost = (np.bincount(moves[end] - 1, minlength=HERDS) for end in ("destination", "source"))
    (found,) = by_herd(simulator_of(source), 1, [3])
    assert (found[:, :2].sum(1) == herds["size"] + 3 * (herds["id"] == 1) + gained - lost).all()
    assert (found[:, 2] == (found[:, 1] > 0)).all() and found[:, 1].sum() > 3


NETWORK = """
parameters:
  size: {by: herd, file: herds.csv, column: size}
  roads: {by: [herd, other], file: roads.csv, default: 0}
compartments: {A: [herd], B: [herd], W: []}
flows:
  spread: {to: A, amount: "0.2 * mix(exp(-distance(herd) / 2), A, herd) + 0.01 * W"}
  hauled: {to: B, amount: "0.3 * mix(roads * (1 + sin(t)), A, herd)"}
  trade: {from: A, across: herd, rate: roads}
  straying: {from: B, across: herd, rate: 0.01}
  death: {from: A, to: W, rate: 0.6}
  market: {from: B, across: herd, at: [1, 2], fraction: roads / 20}
initial: {A: "size * (is(herd, 1) + is(herd, 7))"}
"""


def linear_network(folder):
    random = np.random.default_rng(2)
    roads = pd.DataFrame({"herd": np.repeat(range(HERDS), 2), "value": random.uniform(0.2, 1, 2 * HERDS)})
    roads["other"] = (roads["herd"] + np.tile([1, 7], HERDS)) % HERDS
    matrix = np.zeros((HERDS, HERDS))
    matrix[roads["herd"], roads["other"]] = roads["value"]
    return *model_in(
        folder, NETWORK, roads=roads.assign(herd=roads["herd"] + 1, other=roads["other"] + 1)
    ), matrix


@pytest.mark.parametrize("method", ["exact", "steps"])
def test_the_mean_on_a_linear_network_is_a_matrix_exponential(tmp_path, method):
    source, herds, roads = linear_network(tmp_path)
    distances = np.hypot(*(np.subtract.outer(*[herds[each].to_numpy()] * 2) for each in "xy"))
    rates = np.zeros((HERDS + 1, HERDS + 1))
    rates[:-1, :-1] = 0.2 * np.exp(-distances / 2) * (distances <= 3) + roads.T - np.diag(roads.sum(1) + 0.6)
    rates[-1, :-1], rates[:-1, -1] = 0.6, 0.01
    expected = linalg.expm(3 * rates) @ np.append(herds["size"] * herds["id"].isin([1, 7]), 0)
    simulator, size = simulator_of(source, method), 100 if method == "exact" else 5
    batches = [
        simulator.run(1, range(k, k + size), np.array([3.0])).by_herd[0, :, 0] / size
        for k in range(0, 30 * size, size)
    ]
    assert_mean(np.array(batches), expected[:-1])


@pytest.mark.slow
def test_both_back_ends_agree_on_a_linear_network(tmp_path):
    source = linear_network(tmp_path)[0]
    found = runs_of(source, 4000, [1, 3])
    for name, expected in series_of(source, [1, 3]).items():
        assert_mean(found[name], expected)


def test_each_herd_has_its_own_trigger_and_a_ring(tmp_path):
    source, herds = model_in(
        tmp_path,
        """
compartments: {S: [herd], I: [herd], N: [herd]}
flows:
  cases: {to: I, amount: "is(herd, 1) + is(herd, 2) / 2"}
  ring: {from: S, when: "mix(distance(herd) < 2, I >= 2, herd) > 0", after: 1, fraction: 1}
  restocking: {to: N, when: "mix(herd == other, ring, herd) > 0", count: "mix(herd == other, ring, herd)"}
initial: {S: 4}
""",
    )
    (found,) = by_herd(simulator_of(source), 4000, [3])
    spared = np.ones(HERDS)
    for first, pace in enumerate([1, 0.5]):
        near = np.hypot(herds["x"] - herds["x"][first], herds["y"] - herds["y"][first]) < 2
        spared *= np.where(near, stats.gamma.sf(2, 2, scale=1 / pace), 1)
    assert (np.abs(found[:, 0] / 4 - spared) <= 4 * np.sqrt(spared * (1 - spared) / 4000)).all()
    assert found[:, 0] + found[:, 2] == pytest.approx(4) and 0 < (spared < 1).sum() < HERDS
