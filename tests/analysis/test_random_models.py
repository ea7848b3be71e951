"""R0 of random models, against a next-generation matrix or a Floquet multiplier that is built here.

Four seeds in a row share their structure. `python -m analysis.test_random_models` in `tests/` tallies 200.
"""

import json
import re
from typing import NamedTuple

import numpy as np
import pytest
from scipy import integrate, interpolate, optimize
from support import slow

from epizoo import language
from epizoo.analysis import checks
from epizoo.analysis.findings import Findings
from epizoo.analysis.long_term import long_term_model


class Flow(NamedTuple):
    source: str | None
    target: str | None
    law: str
    infects: bool = False


class Drawn(NamedTuple):
    """`healthy` is the start with all put back. A `pulse` is a source, a target, a share and a period."""

    flows: list[Flow]
    parameters: dict
    initial: dict
    healthy: dict
    infected: list
    pulse: tuple | None


def drawn(seed):
    shape, values = np.random.default_rng([1, seed // 4]), np.random.default_rng([2, seed])
    parameters = {}

    def p(low, high):
        parameters[name := f"p{len(parameters)}"] = float(np.exp(values.uniform(np.log(low), np.log(high))))
        return name

    has = {
        each: shape.random() < 0.35 for each in ("waning", "jab", "maternal", "vector", "habitat", "pulse")
    }
    demography = shape.choice(["closed", "steady", "balanced", "logistic", "predator", "competitor"])
    stages = [f"E{i}" for i in range(shape.integers(3))] + ["I"]
    immune = "R" if shape.random() < 0.7 else "S"
    born = demography != "closed"
    hosts = ["S", *stages, *{immune} - {"S"}, *["V"] * (has["jab"] or has["pulse"])]
    hosts += ["M"] * (has["maternal"] and born and immune == "R")
    everyone, infected = f"({' + '.join(hosts)})", list(stages)
    initial = {name: float(values.uniform(1, 80)) for name in hosts}
    healthy = {name: 0.0 if name in (*stages, "R", "M") else count for name, count in initial.items()}
    healthy["S"] += sum(initial.values()) - sum(healthy.values())

    force = f"{p(3, 60)} * I / {everyone}" if shape.random() < 0.5 else f"{p(0.01, 0.3)} * I"
    flows = [Flow(one, other, p(4, 30)) for one, other in zip(stages, [*stages[1:], immune], strict=True)]
    if has["vector"]:
        bites, death = f"{p(20, 100)} * I / {everyone}", p(5, 20)
        flows += [Flow(None, "U", p(500, 5000)), Flow("U", None, death), Flow("W", None, death)]
        flows.append(Flow("U", "W", bites, bool(shape.random() < 0.5)))
        force += f" + {p(2, 20)} * W / {everyone}"
        initial, healthy, infected = (
            initial | {"U": 30, "W": 9},
            healthy | {"U": 39, "W": 0},
            [*infected, "W"],
        )
    if has["habitat"]:
        flows += [Flow("clean", "C", f"{p(0.01, 0.2)} * I"), Flow("C", "clean", p(1, 10))]
        force += f" + {p(0.5, 5)} * C"
        initial, healthy = initial | {"clean": 0.7, "C": 0.3}, healthy | {"clean": 1, "C": 0}
        infected.append("C")
    flows.append(Flow("S", stages[0], force, True))
    if "V" in hosts:
        flows += [Flow("V", "S", p(0.3, 2)), Flow("V", stages[0], f"{p(0.05, 0.5)} * ({force})", True)]
    flows += [Flow("S", "V", p(0.1, 2))] * has["jab"] + [Flow("R", "S", p(0.3, 3))] * (
        has["waning"] and "R" in hosts
    )
    if born:
        mu, mothers = p(0.3, 1), f"({everyone} - R)" if "M" in hosts else everyone
        fertility = mu if demography == "balanced" else p(2, 3)
        crowded = demography not in ("steady", "balanced")
        rivals = f" + {p(0.1, 0.5)} * Z" * (demography == "competitor")
        death = (
            mu
            + f" + {p(0.002, 0.004)} * ({everyone}{rivals})" * crowded
            + " + 0.01 * Z" * (demography == "predator")
        )
        flows += [Flow(None, "S", p(50, 200) if demography == "steady" else f"{fertility} * {mothers}")]
        flows += [Flow(name, None, death) for name in hosts]
        flows += [Flow(None, "M", f"{fertility} * R"), Flow("M", "S", p(2, 6))] * ("M" in hosts)
    if demography == "predator":
        flows += [Flow(None, "Z", f"0.004 * Z * {everyone}"), Flow("Z", None, p(0.3, 0.8))]
    if demography == "competitor":
        flows += [Flow(None, "Z", f"{p(1.5, 2)} * Z"), Flow("Z", None, f"0.004 * (Z + 0.2 * {everyone})")]
    if demography in ("predator", "competitor"):
        initial["Z"] = healthy["Z"] = float(values.uniform(1, 80))
    pulse = ("S", "V", p(0.2, 0.9), p(0.3, 2.5)) if has["pulse"] else None
    return Drawn(flows, parameters, initial, healthy, infected, pulse)


def exact_r0(model):
    names, values = list(model.initial), model.parameters
    laws = [compile(flow.law, "law", "eval") for flow in model.flows]
    rows = [names.index(name) for name in model.infected]

    def slope(state, scale):
        known, change = values | dict(zip(names, state, strict=True)), dict.fromkeys([*names, None], 0)
        for flow, law in zip(model.flows, laws, strict=True):
            moved = eval(law, {}, known) * known.get(flow.source, 1)
            change[flow.source] -= moved
            change[flow.target] += moved * (scale if flow.infects else 1)
        return np.array([change[name] for name in names])

    def jacobian(state, scale):
        return np.array(
            [slope(state + 1e-30j * np.eye(len(names))[row], scale).imag[rows] * 1e30 for row in rows]
        ).T

    def run(state, length):
        return integrate.solve_ivp(
            lambda _, y: slope(y, 0), (0, length), state, "LSODA", rtol=1e-11, atol=1e-11, dense_output=True
        )

    state = np.array([model.healthy[name] for name in names], float)
    if not model.pulse:
        state = run(state, 600).y[:, -1]
        transitions = jacobian(state, 0)
        return np.abs(
            np.linalg.eigvals((jacobian(state, 1) - transitions) @ np.linalg.inv(transitions))
        ).max()
    source, target, share, period = (
        names.index(each) if each in names else values[each] for each in model.pulse
    )
    for _ in range(2000):
        path, before = run(state, period), state
        state = path.y[:, -1].copy()
        state[[source, target]] += share * state[source] * np.array([-1, 1])
        if np.abs(state - before).max() < 1e-8:
            break
    times = np.linspace(0, period, 41)
    nodes = period * (1 - np.cos(np.pi * times / period)) / 2
    without, full = (
        interpolate.BarycentricInterpolator(nodes, [jacobian(path.sol(t), scale) for t in nodes])
        for scale in (0, 1)
    )

    def growth(log_r0):
        def linear(t, y):
            return ((without(t) + (full(t) - without(t)) / np.exp(log_r0)) @ y.reshape(len(rows), -1)).ravel()

        end = integrate.solve_ivp(
            linear, (0, period), np.eye(len(rows)).ravel(), "DOP853", rtol=1e-8, atol=1e-14
        )
        return np.log(np.abs(np.linalg.eigvals(end.y[:, -1].reshape(len(rows), -1))).max())

    mean, transitions = full(nodes).mean(0), without(nodes).mean(0)
    guess = np.log(np.abs(np.linalg.eigvals((mean - transitions) @ np.linalg.inv(transitions))).max())
    return np.exp(optimize.brentq(growth, guess - 0.7, guess + 0.7, xtol=1e-8))


def findings_of(model, disguised=False):
    """`disguised`, it has other names, everything backwards, and each infection in two halves."""
    flows = [
        flow._replace(law=f"({flow.law}) / 2") if flow.infects and disguised else flow for flow in model.flows
    ]
    flows = (flows + [flow for flow in flows if flow.infects])[::-1] if disguised else flows
    written = {
        f"f{i}": {
            "from": flow.source,
            "to": flow.target,
            "rate" if flow.source else "amount": flow.law,
            "infects": flow.infects,
        }
        for i, flow in enumerate(flows)
    }
    if model.pulse:
        written["pulse"] = dict(zip(("from", "to", "fraction", "every"), model.pulse, strict=True)) | {
            "at": 3.3
        }
    text = json.dumps({
        "epizoo": 1,
        "time": {"unit": "year", "start": 0, "stop": 20},
        "parameters": model.parameters,
        "compartments": dict.fromkeys(list(model.initial)[:: -1 if disguised else 1], ()),
        "flows": {name: {key: each for key, each in flow.items() if each} for name, flow in written.items()},
        "initial": model.initial,
    })  # fmt: skip
    if disguised:
        text = re.sub(r"\b(S|I|R|V)\b", lambda name: {"S": "I", "I": "R", "R": "V", "V": "S"}[name[0]], text)
    return Findings(long_term_model(language.load_text(text).definition))


def error_of(seed, disguised=False):
    model = drawn(seed)
    found = findings_of(model, disguised)
    assert checks.about_r0(found) == {}
    return abs(found.r0 / exact_r0(model) - 1)


@pytest.mark.parametrize("seed", [0, 1, *map(slow, [4, 8, 122, *range(13, 200, 8)])])
def test_r0_is_that_of_the_next_generation(seed):
    assert error_of(seed) < 1e-4


@pytest.mark.parametrize("seed", [0, *map(slow, range(17, 200, 24))])
def test_renaming_reordering_and_splitting_change_nothing(seed):
    assert error_of(seed, disguised=True) < 1e-4


if __name__ == "__main__":
    errors = [error_of(seed, disguised=seed % 4 == 3) for seed in range(200)]
    print(f"{np.less(errors, 1e-4).sum()} of 200 agree to 1e-4; the largest error is {max(errors):.1g}")
