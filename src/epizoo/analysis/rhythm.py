"""The period of a model: the least that its seasons, sinusoids and repeated events share."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from epizoo.model import expressions as ex
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import Definition, Event, Parameter, expressions_in
from epizoo.model.forcing import T, is_line, reads_parameters

_MOST_YEARS = 20
# A period is shared if every beat fits it to rounding; and is near enough at a misfit of a thousandth.
_EXACT, _NEAR = 1e-9, 1e-3
_MOST_MULTIPLES = 100_000


@dataclass(frozen=True)
class Beat:
    """Something that repeats every `length`.

    The parameter `tempo` speeds it up to fit a period. For an event, `earlier` is how long before its own
    time, `at`, it is taken to have begun.
    """

    length: ex.Expr
    tempo: str | None = None
    at: ex.Expr | None = None
    earlier: str | None = None


@dataclass(frozen=True)
class Rhythm:
    """The beats of a model. It is `irregular` if it reads the time in other ways too."""

    beats: tuple[Beat, ...]
    irregular: bool

    def fitted(self, model: Definition, given: float | None) -> tuple[Definition, float | None, float]:
        """`model` in step with one period; that period; and the largest change of tempo that this took."""
        calculator, year = Calculator(model.axes, model.parameters), model.time.length_of("year")
        lengths = {beat: abs(calculator.number(beat.length) or math.inf) for beat in self.beats}
        lengths = {beat: length for beat, length in lengths.items() if length < math.inf}
        if not (lengths or self.irregular):
            return model, None, 0.0
        steady = [length for beat, length in lengths.items() if beat.at is None] or list(lengths.values())
        every = np.array([*lengths.values(), *[year] * self.irregular])
        period = given or _shared(year if self.irregular else max(steady), every, _MOST_YEARS * year)
        values, oldest = {}, max((clock.max for clock in model.clocks), default=0.0)
        for beat, length in lengths.items():
            fitting = length if given else period / max(1, round(period / length))
            if beat.tempo:
                values[beat.tempo] = np.array(length / fitting)
            if beat.at and beat.earlier:
                ahead = (calculator.number(beat.at) or 0.0) - model.time.start + oldest
                values[beat.earlier] = np.array(fitting * math.ceil(ahead / fitting))
        misfit = 0.0 if given else float(_misfit(np.array([period]), every)[0])
        return model.with_values(values), period, misfit if misfit > _EXACT else 0.0

    def keeps_step(self, first: Definition, second: Definition) -> bool:
        """Whether two fitted models needed the same tempos."""
        tempos = [beat.tempo for beat in self.beats if beat.tempo]
        return all(abs(first.parameters[n].values - second.parameters[n].values) < _EXACT for n in tempos)


def _shared(base: float, lengths: np.ndarray, longest: float) -> float:
    """The least multiple of `base` that all `lengths` divide; or else the first that they nearly do."""
    most = max(longest, lengths.max()) * (1 + _EXACT) / base
    periods = base * np.arange(1, min(max(most, 1), _MOST_MULTIPLES) // 1 + 1)
    misfits = _misfit(periods, lengths)
    return float(
        periods[np.argmax(misfits <= next(x for x in (_EXACT, _NEAR, misfits.min()) if misfits.min() <= x))]
    )


def _misfit(periods: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    turns = periods[:, None] / lengths
    return np.abs(np.maximum(turns.round(), 1) / turns - 1).max(1)


def with_rhythm(model: Definition) -> tuple[Definition, Rhythm]:
    """`model` with parameters by which its beats can be fitted to a period, so that this compiles nothing."""
    roots = expressions_in([*model.compartments.values(), *model.flows.values()])
    waves = {node: length for node in ex.walk(roots) if (length := _length_of(node, model))}
    events = [flow for flow in model.flows.values() if isinstance(flow, Event) and flow.every]
    without_waves = [
        ex.rewritten(root, lambda node: ex.Number(1.0) if node in waves else node) for root in roots
    ]
    irregular = T in ex.walk(without_waves)
    # The square of a sine repeats twice as often.
    for wave in (wave for wave in waves if isinstance(wave, ex.Call)):
        if all(_is_even(node) for node in ex.walk(roots) if wave in node.children) and wave not in roots:
            waves[wave] = ex.Call("/", (waves[wave], ex.Number(2.0)))

    knobs: dict[str, Parameter] = {}
    several = len({*waves.values(), *(event.every for event in events)}) + irregular > 1

    def knob(value: float) -> ex.ParameterValue:
        name = f"knob.{len(knobs)}"
        knobs[name] = Parameter(name, np.array(value))
        return ex.ParameterValue(name, ())

    tempos = {wave: knob(1.0) for wave in waves if several}
    beats = [Beat(length, tempos[wave].name if several else None) for wave, length in waves.items()]
    flows = dict(model.flows)
    for event in events:
        assert event.every is not None
        tempo, times = knob(1.0) if several else None, []
        for at in event.at:
            earlier = knob(0.0) if _may_begin_late(at, event.every, model) else None
            beats.append(
                Beat(event.every, tempo.name if tempo else None, at, earlier.name if earlier else None)
            )
            times.append(ex.Call("-", (at, earlier)) if earlier else at)
        flows[event.name] = replace(
            event,
            at=tuple(times),
            every=ex.Call("/", (event.every, tempo)) if tempo else event.every,
            until=None,
        )

    def in_tempo(node: ex.Expr) -> ex.Expr:
        if node not in tempos:
            return node
        start = ex.Number(model.time.start)
        time = ex.Call("+", (start, ex.Call("*", (ex.Call("-", (T, start)), tempos[node]))))
        return ex.rewritten(node, lambda each: time if each == T else each)

    model = replace(model, flows=flows, parameters={**model.parameters, **knobs})
    return model.rewritten(lambda root: ex.rewritten(root, in_tempo)), Rhythm(tuple(beats), irregular)


def _length_of(node: ex.Expr, model: Definition) -> ex.Expr | None:
    """The period of a season or a sinusoid in time, if `node` is one."""
    match node:
        case ex.Season(begin, end, phase) if T not in begin.coordinates | end.coordinates:
            turn = model.time.length_of("year")
        case ex.Call("sin" | "cos", (phase,)):
            turn = 2 * math.pi
        case _:
            return None
    if T not in phase.coordinates or phase.reads_state or not is_line(phase):
        return None
    slope = _slope(phase)
    return None if slope.axes else ex.Call("/", (ex.Number(turn), slope))


def _slope(line: ex.Expr) -> ex.Expr:
    """The derivative in `t` of an expression that is linear in it."""
    match line:
        case _ if T not in line.coordinates:
            return ex.Number(0.0)
        case ex.Call("+" | "-" | "neg" as function, terms):
            return ex.Call(function, tuple(map(_slope, terms)))
        case ex.Call(function, factors):
            return ex.Call(
                function, tuple(_slope(each) if T in each.coordinates else each for each in factors)
            )
    return ex.Number(1.0)


def _is_even(node: ex.Expr) -> bool:
    if not isinstance(node, ex.Call):
        return False
    power = node.arguments[-1] if node.function == "^" else None
    return node.function == "abs" or (isinstance(power, ex.Number) and power.value % 2 == 0)


def _may_begin_late(at: ex.Expr, every: ex.Expr, model: Definition) -> bool:
    if model.clocks or reads_parameters(at) or reads_parameters(every):
        return True
    first, period = (Calculator(model.axes, model.parameters).number(each) or 0.0 for each in (at, every))
    return first > model.time.start + period
