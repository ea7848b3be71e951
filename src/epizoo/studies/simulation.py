"""Many runs of a model with whole animals and chance, on this machine's cores or on a cluster."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.errors import ComputationError, InputError
from epizoo.model.definition import Definition, GroupAxis
from epizoo.model.grid import memory_available
from epizoo.model.infection import infected_animals
from epizoo.spelling import spelt
from epizoo.stochastic import Notes, Runs, Scheme, Simulator
from epizoo.studies.cluster import Cluster
from epizoo.studies.drawn import Drawn
from epizoo.studies.flock_records import FlockRecords, check_has_ages, records_of
from epizoo.studies.options import Chance
from epizoo.studies.statistics import Share, Spread, spread_of, wilson

_WORRYING_BIAS = 0.01
# The runs themselves, their file as it is built in memory, and as much again for all else.
_ROOM_FOR_COPIES = 3
# Enough batches to keep a cluster busy, each small enough to travel.
_BATCHES, _BYTES_IN_A_BATCH = 128, 2**25


@dataclass(frozen=True)
class ByHerd:
    """By time and level: the mean count of a compartment, and the share of runs with an infected animal."""

    axis: GroupAxis
    times: Floats
    means: dict[str, Floats]
    infected: Floats | None


@dataclass(frozen=True)
class Simulation:
    """`values` are by run, time and series, and each part of `spread` is by time and series.

    `fade_out` is by time: the share of runs in which the compartments `infected` are all empty.
    """

    definition: Definition
    chance: Chance
    scheme: Scheme
    bias: float | None
    times: Floats
    values: Floats
    spread: Spread
    infected: tuple[str, ...]
    fade_out: Share | None
    herds: ByHerd | None
    records: FlockRecords | None
    compile_seconds: float
    solve_seconds: float
    warnings: tuple[str, ...]

    @property
    def series(self) -> dict[str, Floats]:
        """Views of `values`, each by run and time."""
        return dict(zip(self.definition.series, np.moveaxis(self.values, -1, 0), strict=True))

    @property
    def spreads(self) -> dict[str, Spread]:
        """Each by time."""
        names = enumerate(self.definition.series)
        return {name: Spread(*(each[:, index] for each in self.spread)) for index, name in names}


def simulate(
    model: Definition,
    times: Floats,
    chance: Chance,
    cluster: Cluster,
    *,
    records: bool = False,
    threads: int | None = None,
    drawn: Drawn | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Without a cluster, on so many `threads` or on all cores. Runs are shared out among any `drawn`."""
    check_memory(model, len(times), chance.runs)
    if records:
        check_has_ages(model)

    def advance(share: float) -> None:
        if progress:
            progress(f"{chance.runs:,} runs", share)

    if progress:
        progress("compiling and planning", 0.0)
    simulator = Simulator(model, chance.method)
    # First, since records that pass their limit should not cost all the runs.
    kept = records_of(model, simulator.lives(chance.seed)) if records else None
    began = time.perf_counter()
    if cluster.is_elsewhere or drawn:
        runs = _in_batches(
            _Job(model, simulator.scheme, chance.seed, times, drawn), chance.runs, cluster, advance
        )
    else:
        runs = simulator.run(chance.seed, range(chance.runs), times, threads, advance)
    seconds = time.perf_counter() - began
    infected, bias, spread = infected_animals(model), simulator.bias_at(times), spread_of(runs.values)
    warnings = (
        *simulator.warnings,
        *_about_steps(simulator, chance.method, bias),
        *runs.notes.warnings(model, chance.runs),
        *_about_outputs(model, runs.values, spread),
    )
    return Simulation(
        definition=model,
        chance=chance,
        scheme=simulator.scheme,
        bias=bias,
        times=times,
        values=runs.values,
        spread=spread,
        infected=infected,
        fade_out=_fade_out(model, runs.values, infected) if infected else None,
        herds=_by_herd(model, times[simulator.frames(times)], runs, infected),
        records=kept,
        compile_seconds=simulator.seconds_to_compile,
        solve_seconds=seconds,
        warnings=warnings,
    )


def check_memory(model: Definition, times: int, runs: int) -> None:
    most = memory_available() // (_ROOM_FOR_COPIES * _bytes_of_a_run(model, times))
    if runs > most:
        fewer_times = f", or fewer output times by {spelt('every')} or {spelt('times')}" * (times > 1)
        raise InputError(
            f"{model.name}: {runs:,} runs of {len(model.series):,} series at {times:,} output "
            f"time{'s' * (times > 1)} would not fit in memory, which has room for {most:,}\n"
            f"  help: take fewer runs{fewer_times}"
        )


def _bytes_of_a_run(model: Definition, times: int) -> int:
    return np.dtype(float).itemsize * times * len(model.series)


@dataclass(frozen=True)
class _Job:
    """It can be pickled, and holds the scheme, so that no worker chooses one anew."""

    model: Definition
    scheme: Scheme
    seed: int
    times: Floats
    drawn: Drawn | None

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.model, self.scheme)

    def runs_of(self, batch: tuple[int, range], threads: int | None = None) -> Runs:
        index, numbers = batch
        own = (
            Simulator(self.drawn.model_at(self.model, index), self.scheme) if self.drawn else self._simulator
        )
        return own.run(self.seed, numbers, self.times, threads)

    def run(self, batch: tuple[int, range]) -> Runs | None:
        """None if a run fails."""
        try:
            return self.runs_of(batch, threads=1)
        except ComputationError:
            return None


def shared_out(runs: int, batches: int) -> list[range]:
    return [range(runs * index // batches, runs * (index + 1) // batches) for index in range(batches)]


def _in_batches(job: _Job, runs: int, cluster: Cluster, advance: Callable[[float], None]) -> Runs:
    size = max(1, min(runs // _BATCHES, _BYTES_IN_A_BATCH // _bytes_of_a_run(job.model, len(job.times))))
    batches = list(
        enumerate(shared_out(runs, len(job.drawn.points) if job.drawn else math.ceil(runs / size)))
    )
    values, notes, events = np.empty((runs, len(job.times), len(job.model.series))), [], 0
    by_herd = np.zeros(())
    with closing(cluster.map(job, enumerate(batches))) as finished:
        for index, found in finished:
            # A failure is met again here, where its advice can name options as the caller spells them.
            batch = found or job.runs_of(batches[index])
            values[batches[index][1]] = batch.values
            notes.append(batch.notes)
            events, by_herd = events + batch.events, by_herd + batch.by_herd
            advance(len(notes) / len(batches))
    return Runs(values, Notes.joined(notes), events, by_herd)


def _by_herd(model: Definition, times: Floats, runs: Runs, infected: tuple[str, ...]) -> ByHerd | None:
    if (axis := model.herds) is None:
        return None
    *counts, shares = np.moveaxis(runs.by_herd / len(runs.values), -1, 0)
    own = zip(model.compartments.values(), counts, strict=True)
    means = {each.name: mean for each, mean in own if axis.name in each.axes}
    return ByHerd(axis, times, means, shares if set(infected) & set(means) else None)


def _fade_out(model: Definition, values: Floats, infected: tuple[str, ...]) -> Share:
    free = np.ones(values.shape[:2], bool)
    for name in infected:
        free &= values[..., model.series.index(name)] == 0
    return wilson(free.mean(0), len(values))


def _about_steps(simulator: Simulator, asked: str | None, bias: float | None) -> Iterator[str]:
    model, scheme = simulator.model, simulator.scheme
    if asked == "steps" and scheme.method == "exact":
        clocks = {clock.name for clock in model.clocks}
        cause = (
            "animals with clocks, and all that flows join to them, are always followed one by one"
            if any(clocks & set(each.axes) for each in model.compartments.values())
            else "no whole animal moves by a rate or an amount"
        )
        yield f"the method is exact in spite of {spelt('method', 'steps')}, since {cause}"
    if bias is None or bias <= _WORRYING_BIAS:
        return
    stepped = ", ".join(f"'{name}'" for name in scheme.stepped)
    if (scheme.bias or 0.0) <= _WORRYING_BIAS:
        advice = f"most of it is from output times that lie inside a step of {scheme.step:g}"
    elif scheme.method == "steps":
        advice = f"try {spelt('method', 'exact')}, or an earlier {spelt('stop')}"
    else:
        advice = f"an earlier {spelt('stop')} allows shorter steps"
    if math.isfinite(bias):
        yield f"the steps of {stepped} bias a mean by up to {bias:.1%} of its peak; {advice}"
    else:
        yield f"the steps of {stepped} have not converged, so their bias is unknown; {advice}"


def _about_outputs(model: Definition, values: Floats, spread: Spread) -> Iterator[str]:
    for index, name in enumerate(model.series):
        if not np.isfinite(spread.mean[:, index]).all():
            count = (~np.isfinite(values[..., index])).any(1).sum()
            yield (
                f"in {count:,} of {len(values):,} runs '{name}' is at some time not a finite number, "
                "so it has no mean then"
            )
