"""The two back ends are two readings of one language. These tests keep them from drifting apart."""

import json
import textwrap

import numpy as np
import pytest
from support import series_of, slow, solution_of
from whole_animals import assert_mean, runs_of

from epizoo import language
from epizoo.engine.evaluate.functions import FUNCTIONS
from epizoo.engine.runtime import precision
from epizoo.model import expressions as ex
from epizoo.model.logic import COMPARISONS
from epizoo.stochastic.kernel import functions, intervals
from epizoo.stochastic.writing.writer import name_of

_ARITY = {name: 3 if name.endswith(("_pdf", "_hazard")) else 1 for name in FUNCTIONS} | dict.fromkeys(
    ["+", "-", "*", "/", "^", "min", "max", *COMPARISONS], 2
)
_VALUES = np.array([-2, -0.5, 0, 1e-9, 0.3, 0.5, 1, 1.7, 3, 40, 900])
_PARAMETERS = np.array([0.4, 1, 2.5, 30])


@pytest.mark.parametrize("name", sorted(set(_ARITY) - {"+", "-", "*", "neg"}))
def test_each_function_has_the_engines_values(name):
    others = _PARAMETERS if _ARITY[name] == 3 else _VALUES
    grid = [each.ravel() for each in np.meshgrid(_VALUES, *[others] * (_ARITY[name] - 1))]
    with precision(), np.errstate(all="ignore"):
        expected = np.asarray({**FUNCTIONS, **COMPARISONS}[name](*grid), float)
        found = [getattr(functions, name_of(name))(*point) for point in zip(*grid, strict=True)]
    # Far in its tail, the engine's gamma hazard has four terms of a series, and the fifth is 9e-7.
    np.testing.assert_allclose(found, expected, rtol=1e-6 if name == "gamma_hazard" else 1e-7, atol=1e-300)


@pytest.mark.parametrize("name", [*sorted(_ARITY), "where", "season", "harmonic"])
def test_bounds_hold_every_value(name):
    random, count = np.random.default_rng(0), _ARITY.get(name, 2 if name == "harmonic" else 3)
    plain = {"+": np.add, "-": np.subtract, "*": np.multiply, "neg": np.negative}
    function, finite = plain.get(name) or getattr(functions, name_of(name)), 0
    for _ in range(300):
        low = random.choice([0, 1, 2, *random.normal(0.7, 1.5, 6)], count)
        width = random.exponential(random.choice([0.05, 2]), count) * (random.random(count) < 0.7)
        if name.endswith(("_pdf", "_hazard")):
            low[1:], width[1:] = np.abs(low[1:]) + 0.2, 0
        elif name == "season":
            low[:2], width[:2] = random.random(2), width[:2] / 10
        elif name == "harmonic":
            low = np.abs(low)
        points = low + width * np.clip(random.uniform(-0.1, 1.1, (20, count)), 0, 1)
        with np.errstate(all="ignore"):
            least, most = getattr(intervals, name_of(name))(*np.stack([low, low + width], 1).ravel())
            values = np.array([function(*point) for point in points])
            outside = (values < least - 1e-9 * abs(least)) | (values > most + 1e-9 * abs(most))
        assert not outside[np.isfinite(values)].any()
        finite += np.isfinite([least, most]).all()
    assert finite > 100


EVERY_NODE = """
    time: {unit: year, start: 2019-11-15, stop: 2, step: 1/50}
    axes:
      genotype: {alleles: [A, B]}
      herd: {levels: {file: herds.csv}, position: [east, up], reach: 450}
      age: {kind: age, max: 1.5}
      space: {kind: space, size: [4, 2], cells: [4, 2]}
    parameters:
      rams: {by: allele, values: [0.3, 0.7]}
      contacts: {by: [herd, other], values: [[1, 2, 3], [4, 5, 6], [7, 8, 9]]}
      sizes: {by: [genotype, herd], values: [[1, 2, 3], [4, 0, 6], [7, 8, 5]]}
      surface:
        by: [t, herd, age]
        values: {0: [{0: 1, 1: 2}, {0: 3, 1: 4}, {0: 0, 1: 1}], 3: [{0: 5, 1: 0}, {0: 1, 1: 1}, {0: 2, 1: 7}]}
      stairs: {by: t, values: {0: 1, 0.5: 2, 1.2: 5}, interpolate: step}
    compartments:
      G: [genotype, herd]
      Y: [herd, age]
      C: {axes: [space], continuous: true}
      P: {axes: [space], within: x < 2.5, continuous: true}
    flows:
      lambs: {to: Y, at: 0.2, every: 0.4, count: 6, shape: "(1 + is(herd, west)) * (age < 0.1)"}
      sale: {from: G, at: 2020-01-31, every: 3 * month, fraction: "is(herd, south) * (t > 0.9)"}
    initial: {G: sizes, C: 1 + x * y, P: 3}
    outputs:
      mixed: mix(contacts * (herd != other) + is(other, west), sum(G, genotype), herd)
      near: mix(exp(-distance(herd) / 90), sum(G, genotype), herd)
      young: sum(offspring(G, rams) + hardy_weinberg(rams), herd)
      alleles: allele_frequencies(sum(G, herd))
      picked: at(at(G, herd, south), genotype, "B/B") + at(sale, herd, south) + sale
      logic: where(total(G) > 30 and not t < 0.5 or t == 0, 1 - exp(-t), log(1 + t))
      timed: stairs + season(0.8, 0.1)
      areas: total(C * (x < 1.25 or y > 1.5)) + total(C^2) + total(P * C) + total(sqrt(P)) + total(x * y)
      integral: sum(at(surface, herd, west) * age, age)
"""


def test_every_node_has_the_engines_value(tmp_path):
    """No chance enters these outputs."""
    (tmp_path / "herds.csv").write_text("herd,east,up\nnorth,300,400\nsouth,300,0\nwest,0,0\n")
    source = language.load_text("epizoo: 1" + textwrap.dedent(EVERY_NODE), folder=tmp_path)
    times = [0, 0.1, 0.5, 1, 1.3, 2]
    kinds = {type(node) for node in ex.walk(source.definition.outputs.values())}
    assert {
        each.__name__ for each in set(_subclasses(ex.Expr)) - kinds if each.__module__ == ex.__name__
    } == {"_Leaf", "Increment"}
    expected, found = series_of(source, times), runs_of(source, 1, times)
    for name in [*source.definition.outputs, "sale", "lambs", "C", "P"]:
        assert found[name][0] == pytest.approx(expected[name], rel=1e-3 if name == "integral" else 1e-9), name


def _subclasses(kind):
    return [each for child in kind.__subclasses__() for each in (child, *_subclasses(child))]


def random_linear_model(seed):
    """Three compartments on random axes. No hazard reads the state, and arrivals are linear in it."""
    random = np.random.default_rng(seed)

    def some(options, chance=0.5):
        return [option for option in options if random.random() < chance]

    def one(*options):
        return options[random.integers(len(options))]

    axes = {
        "herd": {"levels": ["north", "south"]},
        "genotype": {"alleles": ["A", "B"]},
        "age": {"kind": "age", "max": one(1, 1.5)},
        "since": {"kind": "duration", "max": one(0.5, 0.75)},
        "load": {"kind": "load", "max": 1.5, "growth": 4, "entry": "beta_pdf(load, 3, 3)"},
        "space": {"kind": "space", **one({"size": 3, "cells": 3}, {"size": [3, 2], "cells": [3, 2]})},
    }
    clocks = [["age", "since", "load"][seed % 3], *some([["since", "load", "age"][seed % 3]], 0.4)]
    groups = [
        ["herd", "genotype", "space"][seed // 3 % 3],
        *some([["space", "herd", "genotype"][seed // 3 % 3]]),
    ]
    axes = {name: axis for name, axis in axes.items() if name in clocks + groups}
    on = {name: [*groups, *some(clocks, 0.7)] for name in "ABC"}
    weights = {
        "herd": ["(1 + is(herd, south))"],
        "genotype": ["3 * hardy_weinberg(rams)"],
        "age": ["(age > 0.5)", "weibull_hazard(age, 2, 1)", "table"],
        "since": ["exp(-2 * since)", "gamma_hazard(since, 3, 4)"],
        "load": ["2 * load", "(1 + tanh(5 * load - 2))"],
        "space": ["(x < 1.4)", "(0.5 + x / 2)"],
    }
    timed = ["season(0.75, 0.25)", "(1 + sin(7 * t))", "exp(-t / 2)", "(t > 0.5)"]

    def weight(names, *always):
        return " * ".join(
            [f"{random.uniform(0.3, 1.2):.2f}", *(one(*weights[axis]) for axis in [*always, *some(names)])]
        )

    def heads(name):
        own = [axis for axis in on[name] if axis in clocks]
        return f"sum({name}, {', '.join(own)})" if own else name

    def to(source):
        return one({}, *({"to": name} for name in "ABC" if name != source))

    levels = [axis for axis in groups if axis != "space"]
    parents = f"total({weight(on['B'])} * B)"
    flows = {
        "births": {"to": "A", "amount": f"{weight(on['A'], *levels)} * (5 + 0.1 * {parents}) * {one(*timed)}"}
    }
    for name in "ABC":
        for number in range(2):
            flows[f"{name}{number}"] = {
                "from": name,
                **to(name),
                "rate": " * ".join([weight(on[name]), *some(timed, 0.2)]),
            }
        for clock in some([axis for axis in on[name] if axis in clocks]):
            flows[f"{name}_{clock}"] = {"from": name, "at_end_of": clock} | one(
                {}, *({"to": each} for each in "ABC" if clock not in on[each])
            )
    if "herd" in groups:
        flows["trade"] = {"from": ["A", "B"], "across": "herd", "rate": "0.5 + is(other, north)"}
        flows["contact"] = {
            "to": "C",
            "amount": f"{weight([], *levels)} * mix(0.1 + (herd == other) / 5, {heads('B')}, herd)",
        }
    if "genotype" in groups:
        flows["lambs"] = {"to": "B", "amount": f"0.3 * offspring({heads('A')}, rams)"}
    flows["cull"] = {
        "from": ["A", "B"],
        "to": "C",
        "at": 0.25,
        "every": 0.75,
        "fraction": f"min(1, {weight(groups)} / 2)",
    }
    flows["bought"] = {"to": "B", "at": 1, "count": 12.5, "shape": f"0.1 + {weight(on['B'], *levels)}"}
    compartments = {name: {"axes": on[name]} for name in "ABC"}
    for name in "AB" if "space" in groups else "":
        compartments[name] |= {"diffusion": f"0.1 + {weight(on[name])}", "within": "x < 2.6"}
    if "space" in groups:
        compartments["C"]["within"] = "x < 2.6"
    model = {
        "epizoo": 1,
        "time": {"unit": "year", "start": 0, "stop": 2, "step": 1 / 64},
        "axes": axes,
        "parameters": ({"rams": {"by": "allele", "values": [0.3, 0.7]}} if "genotype" in groups else {})
        | ({"table": {"by": "age", "values": {0: 2, 0.5: 0.2, 1: 1}}} if "age" in clocks else {}),
        "compartments": compartments,
        "flows": flows,
        "initial": {"A": {"count": 30, "shape": f"0.1 + {weight(on['A'])}"}, "B": f"5 * {weight(on['B'])}"},
        "outputs": {"weighed": f"total({weight(on['A'], *on['A'])} * A)"},
    }
    return language.load_text(json.dumps(model))


@pytest.mark.parametrize("seed", [9, *map(slow, (each for each in range(18) if each != 9))])
def test_the_mean_of_a_random_linear_model_is_the_engines_result(seed):
    source, times = random_linear_model(seed), [0, 0.6, 1.1, 2]
    model, found = source.definition, runs_of(source, 4000, times)
    fine, coarse = (solution_of(source, times, step=step).series.merged() for step in (1 / 128, 1 / 64))
    for name in model.series:
        assert_mean(found[name], fine[name], slack=2 * np.abs(fine[name] - coarse[name]).max() + 1e-3)

    counts = np.array([found[name] for name in [*model.compartments, *model.flows]])
    assert (counts >= 0).all() and (counts == np.round(counts)).all()
    for name in model.compartments:
        if not any(
            name in flow.sources and flow.sources[1:] and flow.target
            for flow in model.flows.values()
            if flow.name != "trade"
        ):
            gained = sum(found[flow.name] for flow in model.flows.values() if flow.target == name)
            lost = sum(found[flow.name] for flow in model.flows.values() if flow.sources == (name,))
            assert not np.diff(found[name] - gained + lost).any()
    heads = sum(found[name] for name in model.compartments)
    assert not np.diff(
        heads - sum(model.heads_change(flow) * found[name] for name, flow in model.flows.items())
    ).any()
