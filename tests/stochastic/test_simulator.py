"""What a run depends on, which method is chosen, and what is said when something is wrong."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import series_of, slow, source_of
from whole_animals import assert_mean, runs_of, simulator_of

from epizoo import language
from epizoo.errors import ComputationError, InputError
from epizoo.model.times import output_times
from epizoo.stochastic import Notes, machine_code, runner, scheme
from epizoo.stochastic.kernel import draws
from epizoo.stochastic.structs import Run

SIR = language.load("sir")


def test_the_generator_is_numpys_sfc64():
    theirs = np.random.SFC64(5)
    run = Run(random=theirs.state["state"]["state"].copy())
    with np.errstate(over="ignore"):
        ours = [draws.uniform(run) for _ in range(100)]
    assert ours == (((theirs.random_raw(100) >> 12) + 0.5) * 2.0**-52).tolist()


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("sir", "exact"),
        ("sir", "steps"),
        ("scrapie-flock", None),
        slow("scrapie-breeding", None),
        ("panleukopenia", None),
    ],
)
def test_a_run_depends_on_the_seed_and_its_number_alone(name, method):
    source = language.load(name)
    start = source.definition.time.start
    simulator = simulator_of(source, method, stop=start + 4)
    times = start + np.array([0, 0.123, 1, 2.2, 4])
    whole = simulator.run(7, range(12), times, threads=1).values
    assert np.array_equal(simulator.run(7, range(12), times, threads=2).values, whole)
    assert np.array_equal(simulator.run(7, range(5, 9), times[[2, 4]]).values, whole[5:9, [2, 4]])
    assert not np.array_equal(simulator.run(8, range(12), times).values, whole)
    assert len(np.unique(whole, axis=0)) > 3


def test_a_run_that_needs_more_room_is_the_same_run(monkeypatch):
    simulator, times = simulator_of(language.load("prion")), np.array([5.0, 20])
    roomy = simulator.run(1, range(3), times).values
    monkeypatch.setattr(runner, "_FIRST_ROOM", 2)
    assert np.array_equal(simulator.run(1, range(3), times).values, roomy)


def test_new_values_and_cells_compile_nothing():
    flock = language.load("scrapie-flock")
    before = runs_of(flock, 3)
    compiled = machine_code._loaded.cache_info().misses
    assert (
        runs_of(flock, 3, set={"K": 0, "kappa": 0.7}, stop=5)["infection"].sum()
        == 0
        < before["infection"].sum()
    )
    assert np.array_equal(runs_of(flock, 3, step=1 / 1920)["cases"], before["cases"])
    assert machine_code._loaded.cache_info().misses == compiled


def test_compiled_code_is_kept_on_disk_and_heals():
    script = """
import sys, numba.core.event, numpy
from epizoo import language, stochastic
model = language.load_text(
    "{epizoo: 1, time: {unit: day, start: 0, stop: 1}, "
    "compartments: {Kept: []}, initial: {Kept: 4321}, outputs: {mark: 98765}}"
)
with numba.core.event.install_recorder("numba:run_pass") as passes:
    values = stochastic.Simulator(model.definition).run(1, range(1), numpy.ones(1)).values
print(values.ravel().tolist(), bool(passes.buffer), "jax" in sys.modules)
"""

    def in_a_new_process():
        return subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout

    machine_code.kernel()
    in_a_new_process()
    assert in_a_new_process() == "[4321.0, 98765.0] False False\n"
    for source in Path(os.environ["EPIZOO_CACHE_DIR"]).glob("code/*/*.py"):
        if "98765" in source.read_text():
            for path in source.parent.rglob("*.nbc"):
                path.write_bytes(path.read_bytes().replace(b"\x48\x8b", b"\x0f\x0b"))
    assert in_a_new_process() == "[4321.0, 98765.0] True False\n"


def test_no_text_of_the_model_reaches_the_code():
    model = """
        time: {unit: day, start: 0, stop: 1}
        axes: {zq_axis: {levels: ["zq'); import os", "zq 2"]}}
        parameters: {zq_rate: {by: zq_axis, values: [1, 2]}}
        compartments: {zq_here: [zq_axis]}
        flows: {zq_flow: {from: zq_here, rate: zq_rate}}
        initial: {zq_here: 5}
    """
    assert "zq" not in simulator_of(model)._planner.program.source


def test_the_method_is_exact_unless_a_run_is_too_long():
    assert simulator_of(SIR, step=1).scheme.method == "exact"
    large = simulator_of(SIR, set={"herd": 5e6, "introduced": 5000})
    assert large.scheme.method == "steps" and large.scheme.stepped == ("S", "I", "R")
    times = np.array([30.0, 60, 120])
    expected, found = (
        series_of(SIR, times, set={"herd": 5e6, "introduced": 5000}),
        large.run(1, range(300), times).values,
    )
    assert 0 < large.bias_at(times) == large.scheme.bias < 1e-3 < large.bias_at(times - 0.01)
    assert_mean(found[..., 1], expected["I"], slack=2 * large.scheme.bias * 1.5e6)


def test_the_stated_bias_is_the_true_one():
    """Amounts have no noise, so their distance from the equations' solution is all bias."""
    model = """
        time: {unit: day, start: 0, stop: 50}
        compartments: {S: {continuous: true}, I: {continuous: true}}
        flows:
          infection: {from: S, to: I, rate: "(0.9 + 0.5 * (t > 7.3)) * I"}
          recovery: {from: I, to: S, rate: 0.4}
        initial: {S: 0.999, I: 0.001}
    """
    simulator = simulator_of(model)
    times = output_times(simulator.model)
    expected, found = series_of(model, times), runs_of(model, 1, times)
    true = max(np.abs(found[name][0] - values).max() / values.max() for name, values in expected.items())
    assert simulator.scheme.bias == pytest.approx(true, rel=0.1)


def test_steps_too_long_for_a_fast_flow_state_no_bias():
    model = """
        time: {unit: day, start: 0, stop: 50}
        compartments: {A: {continuous: true}, B: {continuous: true}}
        flows: {there: {from: A, to: B, rate: 1e7}, back: {from: B, to: A, rate: 3e7}}
        initial: {A: 5}
    """
    assert simulator_of(model).scheme.bias == np.inf


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("sir", "scrapie-flock", "prion", "panleukopenia") else slow(name)
        for name in language.bundled_models()
    ],
)
def test_every_bundled_model_runs(name):
    source = language.load(name)
    model = source.definition
    changes = {"stop": model.time.start + 0.5, "cells": (8, 8)} if model.space else {}
    found = runs_of(source, 2, **changes)
    amounts = [name for name, each in model.compartments.items() if each.continuous]
    assert amounts == [name for name in model.compartments if name in ("clean", "C", "G")]
    for name in model.compartments:
        assert (found[name] >= 0).all() and (name in amounts or (found[name] % 1 == 0).all())
    assert sum(found[flow.name].sum() for flow in model.flows.values() if flow.infects) > 0


def test_sums_over_all_cells_act_at_once_everywhere():
    """With mixing over the whole line, space does not matter, and the epidemic is that of one herd."""
    model = """
        time: {unit: day, start: 0, stop: 6}
        axes: {space: {kind: space, size: 7, cells: 9}, age: {kind: age, max: 100}}
        compartments:
          S: {axes: [space], diffusion: 0.3}
          I: [space, age]
          s: []
          i: [age]
          V: []
          W: [space]
        flows:
          spread: {from: S, to: I, rate: "2 * total(exp(-age) * I) / (total(S) + total(I))"}
          twin: {from: s, to: i, rate: "2 * total(exp(-age) * i) / (s + total(i))"}
          seeds: {from: S, to: I, at: 0, count: 2}
          twin_seeds: {from: s, to: i, at: 0, count: 2}
          from_cells: {from: V, rate: total(I) / 200}
          into_cells: {from: W, rate: total(i) / 200}
        initial: {S: {count: 60}, s: 60, V: 20, W: {count: 20}}
    """
    found = runs_of(model, 4000, [2, 6])
    assert_mean(found["spread"] - found["twin"], 0)
    assert_mean(found["from_cells"] - found["into_cells"], 0)


FAULTY = """
    time: {unit: day, start: 2024-03-01, stop: 10}
    axes: {herd: {levels: [north, south]}, age: {kind: age, max: 8}, space: {kind: space, size: 2, cells: 2}}
    parameters: {sinks: 0, ages: 0, share: 0, ends: 0, strays: 0, sold: 0, grows: 0, breeds: 0, none: 0}
    compartments: {A: [herd], B: [age], C: [], P: [space], Q: {axes: [space], within: x < 1}}
    flows:
      sinking: {from: A, rate: "sinks * is(herd, south) * (5 - t) / 100"}
      ageing: {from: B, rate: "ages * log(3 - age + 9 * (1 - ages))^2 / 100"}
      dividing: {from: C, rate: "where(none > 0, 1 / (C - 3), 0)"}
      testing: {from: A, at: 2, fraction: share * C}
      old: {from: B, at_end_of: age, fraction: 1 - ends * C / 10}
      straying: {from: P, to: Q, rate: strays}
      sale: {from: C, at: 1, every: 1, count: sold}
      growth: {to: C, amount: grows * C}
      births: {to: B, amount: breeds * total(B)}
      first: {to: B, at: 0, count: 20}
    initial: {A: 20, C: 3, P: 20}
"""


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (
            "sinks",
            r"rate of flow 'sinking' is -.* t = 5\.\d+ \(2024-03-06\) in run 1, .* 'A' with herd south:",
        ),
        (
            "ages",
            r"the rate of flow 'ageing' is not a number at t = 3\.\d+ .* for an animal of 'B' with age = 3\.",
        ),
        ("none", r"the rate of flow 'dividing' is inf at t = 0 "),
        ("share", r"the fraction of event 'testing' is 3 at t = 2 .* herd north: it must be between 0 and 1"),
        ("ends", r"the sum of the fractions of 'B' at the end of 'age' is 0.7 at t = 8 "),
        ("strays", r"flow 'straying' moves animals outside the region of 'Q' .* x = 1.5"),
    ],
)
def test_a_bad_value_is_named(value, message):
    with pytest.raises(ComputationError, match=message):
        runs_of(FAULTY, 50, set={value: 1})


@pytest.mark.parametrize(("value", "moment"), [("by_time", 20), ("by_age", 10)])
def test_a_rate_that_jumps_below_zero_is_named_at_its_jump(value, moment):
    text = """
        time: {unit: day, start: 0, stop: 50}
        axes: {age: {kind: age, max: 60}}
        parameters: {by_time: 0, by_age: 0}
        compartments: {S: [], A: [age]}
        flows:
          deaths: {from: S, rate: "0.001 - by_time * between(t, 20, 27)"}
          ageing: {from: A, rate: "0.001 - by_age * between(age, 10, 20)"}
          born: {to: A, at: 0, count: 10}
        initial: {S: 10}
    """
    with pytest.raises(ComputationError, match=rf"is -0.999 at t = {moment} in run 1,"):
        runs_of(text, 1, set={value: 1})


def test_a_population_that_explodes_stops_at_a_limit(monkeypatch):
    monkeypatch.setattr(runner, "_MOST_ANIMALS", 50_000)
    with pytest.raises(ComputationError, match=r"more than 50,000 animals with clocks at t = .*\n.*crowding"):
        runs_of(FAULTY, 2, set={"breeds": 3})
    monkeypatch.setattr(scheme, "_EVENTS_ALLOWED", 1)
    with pytest.raises(ComputationError, match=r"limit of 1,000,000 events .*\n.*method='steps'"):
        runs_of(FAULTY, 2, method="exact", set={"grows": 9})
    with pytest.raises(ComputationError, match=r"'C' passes the limit of 1e\+12 .*\n.*crowding"):
        runs_of(FAULTY, 2, set={"grows": 9})


def test_an_event_that_falls_short_is_told_once_however_the_runs_are_split():
    simulator, stop = simulator_of(FAULTY, set={"sold": 2}), np.array([10.0])
    notes = Notes.joined(simulator.run(1, numbers, stop).notes for numbers in (range(4, 9), range(4)))
    assert list(notes.warnings(simulator.model, 9)) == [
        "in 9 of 9 runs the event 'sale' asked for more than there were, and moved all; "
        "first in run 1, at t = 2 (2024-03-03): 2 of 1"
    ]


def test_a_law_that_counts_animals_in_cells_says_so():
    model = """
        time: {unit: day, start: 0, stop: 0.4}
        axes: {age: {kind: age, max: 2, cell: 1/2}}
        compartments: {A: [age], B: [age]}
        flows:
          crowding: {from: A, rate: B / 10}
          young: {to: A, at: 0, count: 10}
          old: {to: B, at: 0, count: 4}
        outputs: {squares: total(B^2)}
    """
    assert re.search(r"not linear in a density on 'age'.* cells of 0\.5", simulator_of(model).warnings[0])
    found = runs_of(model, 4000)
    assert (found["squares"] == 4**2 / 0.5).all()
    assert_mean(found["A"], 10 * np.exp(-0.4 * 4 / 0.5 / 10))


SHARES = """
    time: {{unit: day, start: 0, stop: 1}}
    axes: {{space: {{kind: space, size: 4, cells: 2}}, age: {{kind: age, max: 1}}}}
    compartments: {{S: {0}, I: {1}}}
    flows: {{infection: {{from: S, to: I, rate: 1}}, {2}}}
    initial: {{{3}}}
"""


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (("[]", "[]", "", "S: 1"), "adds up to 1, which looks like shares"),
        (("[]", "[]", "births: {to: S, amount: 1}", "S: 0.99, I: 0.01"), "looks like shares"),
        (("[space]", "[space]", "", "S: 0.9, I: 0.1"), "adds up to 1 per unit of area"),
        (("{continuous: true}", "[]", "", "S: 1"), "'S' is continuous, and flows join it to 'I'"),
        (("{continuous: true}", "{axes: [age], continuous: true}", "", "S: 1"), "has the clock 'age'"),
        (("[]", "[]", "births: {to: S, amount: 1}", "S: 1"), None),
        (("{continuous: false}", "[]", "", "S: 1"), None),
    ],
)
def test_shares_are_not_taken_for_animals(parts, message):
    source = source_of(SHARES.format(*parts))
    if message is None:
        assert runs_of(source, 1, [0])["S"] == 1
        return
    with pytest.raises(InputError, match=message):
        simulator_of(source)


def test_lives_add_up_to_the_series():
    simulator = simulator_of(language.load("scrapie-flock"))
    lives = simulator.lives(3)
    final = dict(
        zip(simulator.model.series, simulator.run(3, range(1), np.array([10.0])).values[0, 0], strict=True)
    )
    for flow in ("culling", "cases", "old_age"):
        assert lives.flow.count(flow) == final[flow]
    assert [name for name, flow in zip(lives.compartment, lives.flow, strict=True) if not flow].count(
        "I"
    ) == final["I"]
    assert (lives.born > 0).sum() == final["births"] and (lives.entered == np.maximum(lives.born, 0)).all()
    assert (np.abs(lives.born % 1 - 5 / 24) <= 1 / 24 + 1e-9).all()
    assert np.nanmax(lives.left - lives.born) == pytest.approx(12)
