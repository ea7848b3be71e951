"""A model's scenarios side by side, and what each achieves beside the base."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.errors import ComputationError, InputError
from epizoo.language import Changes, Source
from epizoo.model.definition import Definition
from epizoo.model.infection import infection_of
from epizoo.spelling import renamed
from epizoo.studies.options import Chance, Outputs, Watched

if TYPE_CHECKING:
    from epizoo.engine.solution import Solution

Run = TypeVar("Run")


class Course(NamedTuple):
    times: Floats
    cases: Floats
    prevalence: Floats


@dataclass(frozen=True)
class Effect:
    """`below` is the time from which `prevalence` stays under the level, or None if it ends above it.

    With whole animals all are of the means, and the `interval` is for the mean that is `averted`. With a
    posterior it is the central 95% of the draws, as are the `bands` of `cases` and of `prevalence`.
    """

    cases: Floats
    prevalence: Floats
    averted: float
    below: float | None
    interval: tuple[float, float] = (math.nan, math.nan)
    bands: tuple[tuple[Floats, Floats], ...] = ()


@dataclass(frozen=True)
class Comparison(Generic[Run]):
    """Each mapping goes by scenario, with the base first."""

    sources: dict[str, Source]
    runs: dict[str, Run]
    effects: dict[str, Effect]
    watched: Watched
    chance: Chance | None = None
    draws: int = 0
    warnings: tuple[str, ...] = ()

    @property
    def base(self) -> Source:
        return next(iter(self.sources.values()))


def scenario_sources(source: Source, names: Sequence[str], changes: Changes) -> dict[str, Source]:
    """The base, then the scenarios `names` or else all of them, each with `changes` made after it."""
    names = names or source.scenarios
    if not names:
        raise InputError(
            f"{source.definition.name} has no scenarios to compare\n  help: add some under 'scenarios'"
        )
    base = "base"
    while base in names:
        base += "_"
    with renamed("scenario", "scenarios"):
        scenarios = {name: replace(changes, scenario=name).applied_to(source) for name in names}
    return {base: changes.applied_to(source)} | scenarios


def compare(
    sources: dict[str, Source], outputs: Outputs, watched: Watched, progress: Progress | None
) -> Comparison[Solution]:
    from epizoo.studies.run import solve  # with it comes JAX, which whole animals do without

    runs, courses = {}, {}
    for name, source in sources.items():
        with in_scenario(name):
            runs[name] = run = solve(source, outputs, progress)
        courses[name] = course_of(run.definition, run.times, run.series.merged(), watched)
    return Comparison(sources, runs, effects_of(courses, watched), watched)


def labelled(progress: Progress | None, name: str) -> Progress:
    return lambda stage, share: progress(f"{name}: {stage}", share) if progress else None


@contextmanager
def in_scenario(name: str) -> Iterator[None]:
    try:
        yield
    except ComputationError as error:
        raise ComputationError(f"in the scenario '{name}': {error}") from None


def effects_of(courses: Mapping[str, Course], watched: Watched) -> dict[str, Effect]:
    base = next(iter(courses.values()))
    return {
        name: Effect(
            each.cases,
            each.prevalence,
            float(averted_in_pairs(base, each)),
            _stays_below(each.times, each.prevalence, watched.level),
        )
        for name, each in courses.items()
    }


def _cases_in(model: Definition, series: Mapping[str, Floats], name: str | None) -> Floats:
    """The `series` may be by time, or by run and time."""
    names = [name] if name else [flow.name for flow in model.flows.values() if flow.infects]
    return sum((series[each] for each in names if each in series), _filled(series, 0.0))


def _prevalence_in(model: Definition, series: Mapping[str, Floats], name: str | None) -> Floats:
    hosts = model.populations[0]
    if name or "prevalence" in model.outputs:
        return series.get(name or "prevalence", _filled(series, math.nan))
    infection = infection_of(model, by_value=False)
    infected = sum((series[n] for n in infection.infected if n in hosts), _filled(series, 0.0))
    return infected / np.maximum(sum(series[each] for each in hosts), 1e-300)


def averted_in_pairs(base: Course, other: Course) -> Floats:
    """For courses that are by run or draw, and by time. It is taken at the last time that both reach."""
    common = min(base.times[-1], other.times[-1])
    return _at(common, base.times, base.cases) - _at(common, other.times, other.cases)


def _at(time: float, times: Floats, values: Floats) -> Floats:
    """On the line between two output times."""
    place = float(np.interp(time, times, np.arange(len(times))))
    before, part = int(place), place % 1
    return values[..., before] + (part * (values[..., before + 1] - values[..., before]) if part else 0)


def course_of(model: Definition, times: Floats, series: Mapping[str, Floats], watched: Watched) -> Course:
    return Course(
        times, _cases_in(model, series, watched.cases), _prevalence_in(model, series, watched.prevalence)
    )


def _filled(series: Mapping[str, Floats], value: float) -> Floats:
    return np.full(next(iter(series.values())).shape, value)


def _stays_below(times: Floats, values: Floats, level: float) -> float | None:
    above = np.flatnonzero(~(values < level))
    if not len(above):
        return float(times[0])
    if (last := above[-1]) == len(times) - 1:
        return None
    return float(np.interp(level, values[[last + 1, last]], times[[last + 1, last]]))
