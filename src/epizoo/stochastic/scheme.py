"""Which compartments move event by event and which in steps; how long a step is, and its bias.

All of it is settled by pilot runs with a seed of their own, so it depends on the model alone.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.times import output_times
from epizoo.stochastic.codes import Kind, Status
from epizoo.stochastic.planning.planner import Planner
from epizoo.stochastic.runner import Outcome, make_runs
from epizoo.threads import cores

METHODS = ("exact", "steps")
# Steps are cheaper once a run passes both of these: events in all, and for each count that would step.
EVENTS_WORTH_STEPS, _EVENTS_FOR_A_COUNT = 10**6, 10**4
# A run is stopped at so many times that.
_EVENTS_ALLOWED = 200
_PILOT_SEED = 0
# An outbreak that takes off one time in ten is seen in 97% of so many runs. Long runs are fewer.
_PILOTS, _PILOT_EVENTS = 32, 4 * 10**6
# A flow's hazard times a step, on average over those that it moves. The bias of a variance is in proportion
# to it, and amounts have no variance.
_HASTE_OF_ANIMALS, _HASTE_OF_AMOUNTS = 1 / 32, 1 / 8
_WANTED_BIAS = 1e-3
# Expected numbers say little of a count that stays below this, and which moves event by event.
_LARGE = 100
_MOST_STEPS, _MOST_STEPS_TIMES_COUNTS = 2**19, 5e7


@dataclass(frozen=True)
class Scheme:
    """The `stepped` compartments take `parts` steps in each stretch, the longest of which is `step`.

    `bias` is the largest in the mean of a series, as a share of that series' peak: infinite if the steps have
    not converged. `between` is what a time inside a step adds.
    """

    method: str
    most_events: int
    stepped: tuple[str, ...] = ()
    parts: int = 0
    step: float | None = None
    bias: float | None = None
    between: float = 0.0


def _without_clocks(planner: Planner) -> tuple[str, ...]:
    """The whole animals that could move in steps."""
    model, clocks = planner.model, set(planner.program.clocks)
    moving = {each.route.home for each in planner.program.routes if each.route.kind <= Kind.INFLOW}
    return tuple(
        name
        for names in model.populations
        if moving & set(names)
        and not any(
            clocks & set(each.axes) or each.continuous for each in map(model.compartments.__getitem__, names)
        )
        for name in names
    )


def choose_scheme(planner: Planner, method: str | None) -> Scheme:
    amounts, countable = planner.model.continuous, _without_clocks(planner)
    worth_steps = max(EVENTS_WORTH_STEPS, _EVENTS_FOR_A_COUNT * _counts(planner, countable))
    most_events = _EVENTS_ALLOWED * max(EVENTS_WORTH_STEPS, worth_steps // 20)
    if method is None and countable:
        method = "steps" if _is_too_long(planner, amounts, countable, worth_steps) else "exact"
    animals = countable if method == "steps" else ()
    method, stepped = "steps" if animals else "exact", (*amounts, *animals)
    if not stepped:
        return Scheme(method, most_events)
    haste = _HASTE_OF_ANIMALS if animals else _HASTE_OF_AMOUNTS
    # Where that is cheap, the pilots all take steps of their expected numbers, which is free of noise.
    plan = planner.survey.plan
    others = [name not in stepped for name in planner.model.compartments]
    is_noisy = bool((plan.has_clocks | plan.has_sites * plan.is_space)[others].any())
    parts, bias, between = _step(
        planner, stepped if is_noisy else (*amounts, *countable), haste, most_events, is_noisy
    )
    return Scheme(
        method,
        most_events,
        stepped,
        parts,
        np.diff(planner.agenda.stretches).max().item() / parts,
        bias,
        between,
    )


def _counts(planner: Planner, names: Collection[str]) -> int:
    plan, order = planner.survey.plan, list(planner.model.compartments)
    sizes = np.diff(plan.bin_starts) * np.where(plan.has_sites, plan.cells, 1)
    return int(sum(sizes[order.index(name)] for name in names))


def _pilots(
    planner: Planner,
    stepped: Collection[str],
    parts: int,
    most_events: int,
    numbers: range,
    expects: bool = False,
) -> Outcome:
    plan = planner.plan(stepped, parts, most_events, expects=expects)
    return make_runs(plan, _PILOT_SEED, numbers, output_times(planner.model), threads=cores())


def _is_too_long(planner: Planner, amounts: Collection[str], countable: Collection[str], limit: int) -> bool:
    """Whether an exact run passes the `limit`, mostly by the events of animals that could take steps."""
    done = events = 0
    while done < _PILOTS and events < _PILOT_EVENTS:
        pilots = _pilots(planner, amounts, 4, limit, range(done, max(1, 2 * done)))
        if run := pilots.failed:
            model, plan = planner.model, planner.survey.plan
            rows = run.counts[: (plan.cells + 1) * plan.width].reshape(-1, plan.width).sum(0)
            first = plan.count_starts[len(model.compartments) :]
            moved = {
                flow: rows[
                    start : start + math.prod(map(planner.survey.size, planner.program.tallies[name]))
                ].sum()
                for (name, flow), start in zip(model.flows.items(), first, strict=False)
            }
            by_others = sum(
                n
                for flow, n in moved.items()
                if (flow.target or flow.sources[0]) not in (*countable, *amounts)
            )
            return run.status == Status.TOO_MANY_EVENTS and run.heap_size + by_others < limit / 100
        done, events = max(1, 2 * done), events + pilots.events
    return False


def _step(
    planner: Planner, stepped: Collection[str], haste: float, most_events: int, is_noisy: bool
) -> tuple[int, float, float]:
    """The parts of a stretch, and the two biases. Steps are halved until the bias is small or they are many.

    The mean is of second order, so its bias is the difference from steps r times as long, over r^2 - 1.
    """
    stretches = len(planner.agenda.stretches) - 1
    most = min(_MOST_STEPS, _MOST_STEPS_TIMES_COUNTS / _counts(planner, stepped)) / stretches
    ratio = parts = 8 if is_noisy else 2

    def pilots(parts: int, count: int) -> Outcome:
        return _pilots(planner, stepped, parts, most_events, range(count), expects=True)

    while True:
        coarse = pilots(parts // ratio, 1 + is_noisy)
        seen = _haste(coarse) / ratio
        if seen > haste and 2 * parts <= most and not coarse.failed:
            parts *= 2 ** min(math.ceil(math.log2(seen / haste)), math.floor(math.log2(most / parts)))
            continue
        if is_noisy and (count := min(_PILOTS, 2 * _PILOT_EVENTS // max(coarse.events, 1))) > 2:
            coarse = pilots(parts // ratio, count)
        fine = pilots(parts, len(coarse.values))
        if coarse.failed or fine.failed:
            # The runs themselves will name the cause, unless it is that the steps are too long.
            if parts >= 64 or 2 * parts > most:
                return parts, math.inf, 0.0
            parts *= 4
            continue
        if not (watched := _watched(planner, fine, is_noisy)):
            return parts, 0.0, 0.0
        difference, noise, slope = _differences(coarse.values[..., watched], fine.values[..., watched])
        if (difference - 3 * noise).max() / (ratio**2 - 1) <= _WANTED_BIAS or 2 * parts > most:
            bias = (difference + 2 * noise).max() / (ratio**2 - 1)
            return parts, float(bias) if seen * ratio <= 2 else math.inf, slope / parts / 2
        parts *= 2


def _haste(pilots: Outcome) -> float:
    leapt, haste = (sum(getattr(run, name) for run in pilots.threads) for name in ("leapt", "haste"))
    return float(np.max(haste / np.maximum(leapt, 1e-300)))


def _watched(planner: Planner, pilots: Outcome, is_noisy: bool) -> list[int]:
    """The series of the flows that would leap, and of their ends; and without noise, all other large ones."""
    model, leapt = planner.model, sum(run.leapt for run in pilots.threads)
    routes = [
        each.route for each, moved in zip(planner.program.routes, np.ravel(leapt), strict=False) if moved
    ]
    names = {name for each in routes for name in (each.source, each.target, each.flow and each.flow.name)}
    is_large = (np.abs(np.nan_to_num(pilots.values)).max((0, 1)) > _LARGE) & bool(routes) & (not is_noisy)
    return [index for index, name in enumerate(model.series) if name in names or is_large[index]]


def _differences(coarse: Floats, fine: Floats) -> tuple[Floats, Floats, float]:
    """As shares of each series' peak: of the means, its standard error, and the most between two times."""
    coarse, fine = (np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in (coarse, fine))
    means = coarse.mean(0), fine.mean(0)
    peak = np.maximum(np.abs(means).max((0, 1)), 1e-300)
    noise = np.sqrt((coarse.var(0) + fine.var(0)) / max(len(fine) - 1, 1))
    return (
        np.abs(means[0] - means[1]) / peak,
        noise / peak,
        float((np.abs(np.diff(means[1], axis=0)) / peak).max()),
    )
