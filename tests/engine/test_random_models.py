"""On random models, hard ones among them, the stated error is true or the run says that it has not converged.

Each is solved again by SciPy's Radau, from equations written here. Ten seeds in a row share their structure,
and so their compiled programs. `python -m engine.test_random_models` in `tests/` prints the tally of 500.
"""

import itertools
import json
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import integrate
from support import slow, solution_of

from epizoo import language

SPAN, LOOKS = 60.0, np.linspace(0, 60, 41)
# What Radau itself can vouch for, as a share of a series' largest value and of all heads.
OF_A_SERIES, OF_ALL_HEADS = 2e-8, 1e-11


@dataclass
class Draft:
    """A model being drawn: `shape` decides its structure, and `values` its numbers."""

    shape: np.random.Generator
    values: np.random.Generator
    parameters: dict = field(default_factory=dict)
    breaks: set = field(default_factory=set)

    def between(self, low, high):
        return float(np.exp(self.values.uniform(np.log(low), np.log(high))))

    def named(self, value):
        self.parameters[name := f"p{len(self.parameters)}"] = value
        return name

    def forcing(self, u):
        """A rate that depends on `u` alone, as text and as a function."""
        kind = self.shape.choice(["pulse", "table", "steep", "switch", "wave"])
        size, at = self.between(0.1, 3), self.values.uniform(0.1, 0.6) * SPAN
        p, c = self.named(size), self.named(at)
        if kind == "pulse":
            width = self.between(0.003, 3)
            self.breaks |= {at + width * k for k in (-8, -3, 0, 3, 8)}
            return (
                f"{p} * normal_pdf({u}, {c}, {self.named(width)})",
                lambda t: size * np.exp(-(((t - at) / width) ** 2) / 2) / width / np.sqrt(2 * np.pi),
            )
        if kind == "table":
            days = np.arange(SPAN + 1)
            noise = self.values.normal(0, 1, len(days))
            table = self.named({"by": u, "values": dict(zip(days.tolist(), noise.tolist(), strict=True))})
            crossings = days[:-1] + noise[:-1] / (noise[:-1] - noise[1:])
            self.breaks |= {*days, *crossings[noise[:-1] * noise[1:] < 0]}
            return f"{p} / 10 * max(0, {table})", lambda t: size / 10 * max(0, np.interp(t, days, noise))
        if kind == "steep":
            power = self.between(1, 12)
            return (
                f"weibull_hazard({u}, {self.named(power)}, 1 / {c})",
                lambda t: power / at * (t / at) ** (power - 1),
            )
        if kind == "switch":
            length = self.between(0.01, 20)
            self.breaks |= {at, at + length}
            rate = f"{p} / {self.named(length)} * between({u}, {c}, {c} + {self.named(length)})"
            return rate, lambda t: size / length * (at <= t < at + length)
        period = self.between(3, 60)
        return (
            f"{p} / 10 * exp(2 * sin(2 * pi * {u} / {self.named(period)}))",
            lambda t: size / 10 * np.exp(2 * np.sin(2 * np.pi * t / period)),
        )

    def radau(self, slope, start, times, jumps=()):
        """The solution at `times`, restarted at every break. `jumps` maps a time to a change of the state."""
        edges = sorted({0.0, *times, *jumps, *(each for each in self.breaks if 0 < each < max(times))})
        state, found = np.array(start, float), {0.0: np.array(start, float)}
        for low, high in itertools.pairwise(edges):
            margin = 1e-12 * high

            def inside(t, y, low=low, high=high, margin=margin):
                return slope(min(max(t, low + margin), high - margin), y)

            state = integrate.solve_ivp(inside, (low, high), state, "Radau", rtol=1e-9, atol=1e-13).y[:, -1]
            found[high] = state = jumps[high](state) if high in jumps else state
        return np.array([found[each] for each in times]).T


def plain_model(draft):
    """Compartments joined by slow, fast, two-way, forced and infectious flows; and perhaps a cull."""
    shape, count = draft.shape, int(draft.shape.integers(2, 6))
    names, flows, laws = [f"C{i}" for i in range(count)], {}, []

    def add(source, target, text, rate):
        ends = {"from": names[source]} | ({} if target is None else {"to": names[target]})
        flows[f"f{len(flows)}"] = ends | {"rate": text}
        laws.append((source, target, rate))

    def constant(source, target, fastest):
        value = draft.between(0.01, fastest)
        add(source, target, draft.named(value), lambda t, y: value)

    beta = draft.between(1e-4, 1e-2)
    add(0, 1, f"{draft.named(beta)} * C1", lambda t, y: beta * y[1])
    for _ in range(shape.integers(1, 5)):
        source, target = (int(each) for each in shape.choice(count, 2, replace=False))
        kind = shape.choice(["slow", "fast", "two-way", "forced", "forced"])
        if kind == "forced":
            text, rate = draft.forcing("t")
            add(source, target if shape.random() < 0.7 else None, text, lambda t, y, rate=rate: rate(t))
        else:
            constant(source, target, 1 if kind == "slow" else 1e6)
        if kind == "two-way":
            constant(target, source, 1e6)
    births = draft.between(0.01, 10)
    flows["births"] = {"to": "C0", "amount": draft.named(births)}
    jumps, when = {}, float(draft.values.uniform(0, SPAN))
    if shape.random() < 0.3:
        flows["cull"] = {"from": "C0", "at": draft.named(when), "fraction": 0.5}
        jumps[when] = lambda y: np.concatenate([[y[0] / 2], y[1:]])

    def slope(t, y):
        change = np.zeros(count + len(laws))
        change[0] = births
        for index, (source, target, rate) in enumerate(laws):
            change[count + index] = moved = rate(t, y) * y[source]
            change[source] -= moved
            if target is not None:
                change[target] += moved
        return change

    model = {"compartments": dict.fromkeys(names, ()), "flows": flows, "initial": {"C0": 999, "C1": 1}}
    exact = draft.radau(slope, [999, 1] + [0] * (count + len(laws) - 2), LOOKS.tolist(), jumps)
    return model, dict(zip([*names, *flows], exact, strict=False))


def model_by_age(draft):
    """Steady births into two states whose rates depend on age alone, so that one cohort's course says all."""
    forward, rate = draft.forcing("age")
    there, back = (draft.between(0.01, 1e6 if draft.shape.random() < 0.4 else 1) for _ in range(2))
    power, scale = draft.between(0.25, 6), draft.between(0.01, 0.1)
    flows = {
        "births": {"to": "A", "amount": 10},
        "there": {"from": "A", "to": "B", "rate": f"{draft.named(there)} + {forward}"},
        "back": {"from": "B", "to": "A", "rate": draft.named(back)},
        "deaths": {
            "from": ["A", "B"],
            "rate": f"weibull_hazard(age, {draft.named(power)}, {draft.named(scale)})",
        },
    }

    def slope(age, y):
        moved, alive = (there + rate(age)) * y[0] - back * y[1], 10 * np.exp(-((age * scale) ** power))
        return [-moved, moved, alive * y[0], alive * y[1]]

    exact = draft.radau(slope, [1, 0, 0, 0], LOOKS.tolist())[2:]
    model = {"axes": {"age": {"kind": "age", "max": SPAN}}, "compartments": {"A": ["age"], "B": ["age"]}}
    return model | {"flows": flows}, {"A": exact[0], "B": exact[1], "deaths": 10 * LOOKS - exact.sum(0)}


def trial(seed):
    """The kind of model, whether it converged, and its true error over the stated one."""
    draft = Draft(np.random.default_rng([1, seed // 10]), np.random.default_rng([2, seed]))
    kind = ["adaptive", "a step", "adaptive", "a step", "a clock"][seed // 10 % 5]
    model, exact = (model_by_age if kind == "a clock" else plain_model)(draft)
    time = {"unit": "day", "start": 0, "stop": SPAN}
    if kind != "adaptive":
        time["step"] = (
            float(draft.shape.choice([0.1, 0.25, 1])) if kind == "a clock" else draft.between(0.01, 5)
        )
    text = json.dumps({"epizoo": 1, "time": time, "parameters": draft.parameters} | model)
    solution = solution_of(language.load_text(text), LOOKS, error=True)
    series, definition = solution.series.merged(), solution.definition

    heads = sum(solution.series.totals.values())
    net = sum(definition.heads_change(flow) * series[name] for name, flow in definition.flows.items())
    assert min(each.min() for each in series.values()) >= 0
    assert all((np.diff(each) >= 0).all() for each in solution.series.flows.values())
    assert np.abs(heads - heads[0] - net).max() < 1e-10 * heads.max()
    if not solution.error.converged:
        assert "has not converged" in solution.warnings[-1]
        return kind, False, 0.0
    errors = {
        name: np.abs(series[name] - each).max() - OF_ALL_HEADS * heads.max() for name, each in exact.items()
    }
    true = max((error / np.abs(exact[name]).max() for name, error in errors.items() if error > 0), default=0)
    assert kind != "adaptive" or max(true, solution.error.largest) < 1e-5
    return kind, True, (true - OF_A_SERIES) / max(solution.error.largest, 1e-300)


@pytest.mark.parametrize(
    "seed", [1, 10, 12, 41, *map(slow, [0, 40, 60, 360, 369, 387, 412, *range(52, 500, 11)])]
)
def test_the_true_error_is_within_twice_the_stated_one(seed):
    kind, converged, ratio = trial(seed)
    assert converged or kind != "adaptive"
    assert ratio <= 2


if __name__ == "__main__":
    tally, worst = Counter(), Counter()
    for kind, converged, ratio in map(trial, range(500)):
        tally[kind, "not converged" if not converged else "within twice" if ratio <= 2 else "wrong"] += 1
        worst[kind] = max(worst[kind], ratio)
    print(*sorted(tally.items()), f"largest true error over the stated one: {dict(worst)}", sep="\n")
