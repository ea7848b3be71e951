"""The best policy for a goal: the search, and then its answer checked by an ordinary run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from epizoo import engine
from epizoo.aliases import Floats, Progress
from epizoo.engine.solution import Solution
from epizoo.errors import ComputationError, EpizooError
from epizoo.language import Source
from epizoo.language.text.diagnostics import listed
from epizoo.model import expressions as ir
from epizoo.model.definition import Definition
from epizoo.model.entries import described
from epizoo.model.goal import Goal
from epizoo.spelling import renamed, spelt
from epizoo.studies.options import Starts
from epizoo.studies.policy import search
from epizoo.studies.policy.descent import Descent
from epizoo.studies.policy.programme import Point, Programme
from epizoo.studies.policy.reproduction import Reproduction
from epizoo.studies.policy.search import Optimum

# A message names this many values, and counts the rest.
_MOST_NAMED = 6


@dataclass(frozen=True)
class Kept:
    """A condition at the best values: the `value` of its side that varies, and that of the other.

    `price` is the gain in the objective for each unit by which the limit is eased, or for `==` raised.
    `error` is the absolute numerical error of the gap between the two sides.
    """

    condition: str
    binding: bool
    value: float
    limit: float
    price: float
    error: float


@dataclass(frozen=True)
class Policy:
    """`source` is the model with the `best` values. `error` is that of `value`, relative to its size.

    `own` is NaN for a table that varies as a whole, and has several values.
    """

    goal: Goal
    source: Source
    best: dict[str, float]
    own: dict[str, float]
    value: float
    before: float
    error: float
    converged: bool
    kept: tuple[Kept, ...]
    starts: tuple[float, ...]
    agreeing: int
    runs: int
    gradients: int
    run: Solution
    run_before: Solution | None
    warnings: tuple[str, ...]


class _Voice:
    """Tells of the stage of the search, and of the runs that it has taken."""

    def __init__(self, progress: Progress | None, starts: int) -> None:
        self._progress, self._starts, self._start, self._runs = progress, starts, 0, 0

    def begun(self, start: int) -> None:
        self._start = start

    def heard(self) -> None:
        self._runs += 1
        if self._progress:
            self._progress(f"start {self._start + 1}, {self._runs:,} runs", self._start / self._starts)


def optimize(source: Source, goal: Goal, starts: Starts, progress: Progress | None) -> Policy:
    model, voice = source.definition, _Voice(progress, starts.count)
    held = [model.parameters[name].values.flat[list(at)] for name, at in (each.entry for each in goal.ranges)]
    grid = engine.chosen_grid(model)
    programme = Programme(model, grid, goal, voice.heard)
    own = programme.place_of(np.array([np.nanmean(each) for each in held]))
    descent, found = _searched(model, goal, programme, own, starts, voice)

    # The step that suits the model's own values may be too long for the best.
    needed = engine.chosen_grid(_with_values(source, goal, programme, found.point).definition)
    if needed.step < grid.step and goal.results:
        finer = Programme(model, needed, goal, voice.heard)
        finer.runs, finer.gradients, programme = programme.runs, programme.gradients, finer
        descent, again = _searched(model, goal, programme, found.point.z, replace(starts, count=2), voice)
        found = replace(again, ends=found.ends, agreeing=found.agreeing)

    point, sign = found.point, -1 if goal.maximize else 1
    best = _with_values(source, goal, programme, point)
    of_leaves, remarks = _errors_of_leaves(best.definition, goal, programme, point)
    errors, prices = programme.errors(point, of_leaves), descent.prices(point)
    # An error in a limit that binds moves the optimum, at that limit's price.
    error = errors[0] + np.abs(prices[prices != 0]) @ errors[1:][prices != 0]
    error = float(engine.judged(error / max(point.sizes[0], descent.tolerances(point)[0])))
    run, run_before = _run(best.definition), None
    with suppress(EpizooError):
        run_before = _run(model)
    keys = [each.key for each in goal.ranges]
    return Policy(
        goal=goal,
        source=best,
        best=dict(zip(keys, programme.values_at(point.z).tolist(), strict=True)),
        own={key: math.nan if np.ptp(each) else float(each[0]) for key, each in zip(keys, held, strict=True)},
        value=float(point.sides[0]),
        before=_before(model, goal, programme),
        error=error,
        converged=found.converged,
        kept=tuple(_kept(goal, descent, point, prices, errors[1:])),
        starts=tuple(sign * each for each in found.ends),
        agreeing=found.agreeing,
        runs=programme.runs,
        gradients=programme.gradients,
        run=run,
        run_before=run_before,
        warnings=tuple(dict.fromkeys([*_about_the_search(goal, found, error), *remarks, *run.warnings])),
    )


def _searched(
    model: Definition, goal: Goal, programme: Programme, own: Floats, starts: Starts, voice: _Voice
) -> tuple[Descent, Optimum]:
    looks = search.survey(programme, own, starts.count, starts.seed)
    if all(each.failed for each in looks):
        raise ComputationError(
            f"{model.name}: each of {len(looks)} runs across the ranges failed. "
            f"At {_in_words(goal, programme, looks[0])}: {programme.failure(own)}"
        )
    descent = search.descent_for(programme, looks)
    chosen = search.chosen_starts(descent, looks, starts.count)
    found = search.best_from(descent, chosen, own, voice.begun)
    if descent.keeps(found.point):
        return descent, found
    owners = [each.condition for each in goal.limits]
    conditions, nearest = search.conflict(descent, [found.point, *chosen], owners)
    if not descent.keeps(nearest):
        raise ComputationError(f"{model.name}: {_conflict(goal, descent, conditions, nearest)}")
    # The objective had drawn every descent away from the few values that keep the conditions.
    return descent, search.best_from(descent, [nearest], own, voice.begun)


def _conflict(goal: Goal, descent: Descent, conditions: Sequence[int], nearest: Point) -> str:
    none = np.zeros(len(goal.limits))
    kept = [each for i, each in enumerate(_kept(goal, descent, nearest, none, none)) if i in conditions]
    named = " and ".join(f"'{each.condition}'" for each in kept)
    sides = "; ".join(f"{each.value:.6g} against {each.limit:.6g}" for each in kept)
    return (
        f"no values were found within the ranges that keep {named}{' together' * (len(kept) > 1)}. "
        f"The nearest gives {sides}, at {_in_words(goal, descent.programme, nearest)}\n"
        f"  help: ease a condition, or widen a range of {spelt('vary')}"
    )


def _in_words(goal: Goal, programme: Programme, point: Point) -> str:
    keys, more = [each.key for each in goal.ranges], len(goal.ranges) - _MOST_NAMED
    words = described(keys[:_MOST_NAMED], programme.values_at(point.z)[:_MOST_NAMED])
    return words + f" and {more} more" * (more > 0)


def _with_values(source: Source, goal: Goal, programme: Programme, point: Point) -> Source:
    values = zip(goal.ranges, programme.values_at(point.z), strict=True)
    with renamed("set", "vary"):
        return source.changed(set={each.key: value for each, value in values})


def _run(model: Definition) -> Solution:
    return engine.simulate(model, engine.output_times(model), estimate_error=False, detail=False)


def _at_the_stop(model: Definition, goal: Goal, *, error: bool) -> tuple[Floats, Floats, Sequence[str]]:
    """The goal's results by an ordinary run, their absolute errors if asked for, and its warnings."""
    if not goal.results:
        return np.zeros(0), np.zeros(0), ()
    added = {name: each for name, each in goal.results.items() if name not in model.series}
    model = replace(model, outputs={**model.outputs, **added})
    # `new` counts from the last output time but one.
    run = engine.simulate(model, engine.output_times(model)[-2:], estimate_error=error, detail=False)
    series = np.array([run.series.merged()[name] for name in goal.results])
    shares = [run.error.by_series[name] if run.error else math.nan for name in goal.results]
    with np.errstate(invalid="ignore"):
        return series[:, -1], shares * np.fmax.reduce(np.abs(series), axis=1), run.warnings


def _errors_of_leaves(
    best: Definition, goal: Goal, programme: Programme, point: Point
) -> tuple[Floats, list[str]]:
    """Whatever an ordinary run gives other than the search did counts as error too."""
    first = len(goal.values)
    values, errors, said = _at_the_stop(best, goal, error=True)
    errors = errors + np.abs(values - point.leaves[first : first + len(values)])
    of_r0, remarks = np.zeros(0), list[str]()
    if programme.reproduction:
        of_r0, remarks = programme.reproduction.errors(
            programme.values_at(point.z), point.leaves[first + len(values) :]
        )
    return np.concatenate([np.zeros(first), errors, of_r0]), [*said, *remarks]


def _before(model: Definition, goal: Goal, programme: Programme) -> float:
    """The objective of the model as it stands, whether or not that is within the ranges."""
    values = [model.parameters[name].values.flat[index] for name, (index,) in goal.values.values()]
    try:
        results = _at_the_stop(model, goal, error=False)[0]
    except EpizooError:
        return math.nan
    measures = Reproduction(model, (), goal.measures).values(np.zeros(0)) if goal.measures else np.zeros(0)
    return float(programme.of_leaves(np.zeros(0), np.concatenate([values, results, measures])).sides[0])


def _kept(goal: Goal, descent: Descent, point: Point, prices: Floats, errors: Floats) -> Iterator[Kept]:
    """A chain such as `1 <= a <= 2` is told by its tightest link."""
    binding, tightness = descent.binding(point), point.values[1:] / descent.usual[1:]
    for index, text in enumerate(goal.conditions):
        own = [i for i, each in enumerate(goal.limits) if each.condition == index]
        row = max(own, key=lambda i: (abs(prices[i]), tightness[i]))
        limit, (value, other) = goal.limits[row], point.sides[1 + 2 * row : 3 + 2 * row].tolist()
        price = float(prices[row])
        if _reads(limit.greater) and (not _reads(limit.lesser) or (">" in text and "<" not in text)):
            value, other, price = other, value, -price if limit.equal else price
        yield Kept(text, bool(binding[own].any()), value, other, price, float(errors[row]))


def _reads(side: ir.Expr) -> bool:
    return any(isinstance(each, ir.ParameterValue) for each in ir.walk([side]))


def _about_the_search(goal: Goal, found: Optimum, error: float) -> Iterator[str]:
    def named(indices: Sequence[int]) -> str:
        return listed((goal.ranges[each].key for each in indices), most=_MOST_NAMED)

    if not found.converged:
        yield (
            "the search has not converged, so better values may lie near these. The result may jump as they "
            f"change, or have no slope: try narrower ranges of {spelt('vary')}"
        )
    if found.agreeing <= 1 < len(found.ends):
        yield (
            f"no two of the {len(found.ends)} starts reached this optimum, so there may be a better one: "
            f"raise {spelt('starts')}"
        )
    if found.idle:
        yield (
            f"neither the objective nor a condition depends on {named(found.idle)}, which the search left "
            "alone"
        )
    if found.flat:
        yield (
            f"the result has no slope in {named(found.flat)} at the best values, so others are as good, and "
            "a better one may have been missed"
        )
    if math.isinf(error):
        yield f"the best value has not converged on this grid: try a shorter {spelt('step')}"
    elif error > engine.WORRYING_ERROR:
        yield f"the numerical error of the best value is {error:.0%}: try a shorter {spelt('step')}"
