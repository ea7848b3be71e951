"""Which parameters matter most to one result: Sobol's indices, Morris's screening, or local elasticities."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epizoo import engine
from epizoo.aliases import Floats, Progress
from epizoo.analysis import checks
from epizoo.analysis.analyze import elasticity_figures
from epizoo.analysis.findings import Findings
from epizoo.analysis.ladder import Ladder
from epizoo.analysis.long_term import LongTermModel, long_term_model
from epizoo.errors import OK, ComputationError, EpizooError, InputError
from epizoo.language import Source
from epizoo.model.definition import Definition, Entry
from epizoo.model.entries import Range, described
from epizoo.model.grid import Grid, count_cells, count_steps
from epizoo.spelling import spelt
from epizoo.studies.batches import Results, Work
from epizoo.studies.cluster import Cluster
from epizoo.studies.job import Job
from epizoo.studies.sweep import sweep

R0 = "R0"
# The default number of samples, for a cheap model and for others.
_SAMPLES = {"sobol": (4096, 128), "morris": (100, 12)}
_CHEAP = 3e5
_MOST_RUNS = 10**7
# The usual choice (Campolongo, Cariboni and Saltelli 2007). An even number makes every level equally likely.
_MORRIS_LEVELS = 4
# Results that agree to this share of their size differ by rounding alone.
_ROUNDING = 1e-12
# Adaptive steps differ from point to point, and so do their errors. A fixed step's larger ones do not.
_NOISE_OF_STEPS = 1e-6
# The error of smaller elasticities than this is measured against it.
_SLIGHT = 1e-3


@dataclass(frozen=True)
class Sensitivity:
    """Each measure by parameter, the one to rank by first; and for some of them, a 95% interval."""

    measures: dict[str, dict[str, float]]
    intervals: dict[str, dict[str, tuple[float, float]]]
    runs: int
    error: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _ReproductionJob:
    long_term: LongTermModel
    ranges: tuple[Range, ...]
    batch: int = 16

    @property
    def names(self) -> list[str]:
        return [R0]

    def run(self, points: Floats) -> Results:
        results, found = (
            Results(np.full((len(points), 1), math.nan), np.full(len(points), math.nan), [], []),
            None,
        )
        for row, point in zip(results.final, points, strict=True):
            try:
                found = Findings(
                    self.long_term.with_model(
                        self.long_term.model.with_entries(
                            zip((each.entry for each in self.ranges), point, strict=True)
                        )
                    ),
                    found.starting_points if found else None,
                )
                row[0] = found.r0
                if remarks := checks.about_r0(found):
                    results.remarks.append((described((each.key for each in self.ranges), point), remarks))
                results.status.append(OK)
            except EpizooError as error:
                results.status.append(str(error))
        return results


def global_sensitivity(
    source: Source,
    ranges: Sequence[Range],
    of: str,
    method: str,
    samples: int | None,
    seed: int,
    cluster: Cluster,
    progress: Progress | None,
) -> Sensitivity:
    """Parameters vary independently: uniformly for Sobol's method, and among a few levels for Morris's."""
    model, keys = source.definition, tuple(each.key for each in ranges)
    problem = {
        "num_vars": len(keys),
        "names": list(keys),
        "bounds": [[each.low, each.high] for each in ranges],
    }
    is_r0 = _is_r0(model, of)
    if samples is None:
        grid = engine.chosen_grid(model)
        samples = _SAMPLES[method][is_r0 or count_cells(model, grid) * count_steps(model, grid) > _CHEAP]
    if not 2 <= samples <= _MOST_RUNS / (len(keys) + 2):
        raise InputError(
            f"{spelt('samples')} must be from 2 to {_MOST_RUNS // (len(keys) + 2):,}, not {samples}"
        )
    seed += 1  # SALib takes a seed of 0 for none
    points = _sample(problem, method, samples, seed)
    work: Work = (
        _ReproductionJob(long_term_model(model), tuple(ranges))
        if is_r0
        else Job.for_points(source, keys, points)
    )
    results, _ = sweep(work, points, cluster, progress=progress)
    values = results.final[:, work.names.index(of)]
    if len(failed := np.flatnonzero(~np.isfinite(values))):
        where = ", ".join(f"{key} = {value:.4g}" for key, value in zip(keys, points[failed[0]], strict=True))
        cause = results.status[failed[0]] if results.status[failed[0]] != OK else f"'{of}' is not finite"
        raise ComputationError(
            f"{model.name}: {len(failed)} of {len(points)} runs failed, and every one is needed. "
            f"At {where}: {cause}"
        )

    error = float(np.fmax.reduce(results.error))
    if _is_constant(values, error):
        values = np.full_like(values, values[0])
    measures, reaches, notes = _indices(problem, method, points, values, seed)
    about_the_grid = (
        work.warnings(points, results)
        if isinstance(work, Job)
        else checks.gathered(results.remarks, {}, len(points))
    )
    return Sensitivity(
        measures,
        _intervals(measures, reaches),
        len(points),
        error,
        (*(f"'{of}' {note}" for note in notes), *about_the_grid),
    )


def _sample(problem: Mapping[str, Any], method: str, samples: int, seed: int) -> Floats:
    from SALib.sample import morris, sobol

    if method == "morris":
        return morris.sample(problem, samples, num_levels=_MORRIS_LEVELS, seed=seed)
    # Sobol's points are balanced only in powers of two.
    return sobol.sample(problem, 2 ** math.ceil(math.log2(samples)), calc_second_order=False, seed=seed)


def _indices(
    problem: Mapping[str, Any], method: str, points: Floats, values: Floats, seed: int
) -> tuple[dict[str, dict[str, float]], dict[str, dict[str, float]], list[str]]:
    """The measures, the half-widths of the intervals of some, and what must be said about the result."""
    from SALib.analyze import morris, sobol

    keys = problem["names"]
    with warnings.catch_warnings(action="ignore"):
        if method == "sobol":
            found = sobol.analyze(problem, values, calc_second_order=False, seed=seed)
            columns = {"total": "ST", "first": "S1"}
        else:
            found = morris.analyze(problem, points, values, num_levels=_MORRIS_LEVELS, seed=seed)
            columns = {"mu_star": "mu_star", "mu": "mu", "sigma": "sigma"}
    names = [name for each in columns.values() for name in (each, f"{each}_conf") if name in found]
    table, notes = np.array([found[name] for name in names], float), []
    if _is_constant(values):
        table[:], notes = 0.0, ["is the same at every point, so no parameter matters to it"]
    # Sobol's indices divide by the variance at the ends of each group of points. SALib takes 0 / 0 for 0.
    elif method == "sobol" and _is_constant(values.reshape(-1, len(keys) + 2)[:, [0, -1]]):
        table[:] = math.nan
    if not np.isfinite(table).all():
        notes = [
            f"varies at too few points for every index and interval to be found: raise {spelt('samples')}"
        ]
    by_key = {
        name: dict(zip(keys, row, strict=True)) for name, row in zip(names, table.tolist(), strict=True)
    }
    measures = {name: by_key[column] for name, column in columns.items()}
    reaches = {
        name: by_key[f"{column}_conf"] for name, column in columns.items() if f"{column}_conf" in by_key
    }
    return measures, reaches, notes


def _is_constant(values: Floats, error: float = 0.0) -> bool:
    """Whether they differ only by rounding, or by a relative `error` that is next to none."""
    noise = min(np.fmax(2 * error, _ROUNDING), _NOISE_OF_STEPS)
    return bool(np.ptp(values) <= noise * np.abs(values).max())


def local_sensitivity(model: Definition, entries: Mapping[str, Entry], of: str) -> Sensitivity:
    """Elasticities at the model's own values. Their intervals are the numerical error."""
    if _is_r0(model, of):
        ladder = Ladder(long_term_model(model))
        figures, notes = elasticity_figures(ladder, entries), list(checks.about_r0(ladder.top).values())
        if figures is None:
            raise ComputationError(f"{model.name}: R0 is 0 or infinite, so it has no elasticities")
        values, errors = (
            np.array([getattr(each, part) for each in figures.values()]) for part in ("value", "error")
        )
    else:
        found = engine.assess(
            model, engine.chosen_grid(model), lambda grid: {of: _elasticities(model, grid, entries, of)}
        )
        values, errors, notes = found.values[of], found.errors[of], []
    measures, reaches = (
        {"elasticities": dict(zip(entries, each.tolist(), strict=True))} for each in (values, errors)
    )
    error = float(engine.judged(np.fmax.reduce(errors) / np.fmax.reduce(np.abs(values), initial=_SLIGHT)))
    about_the_grid = [f"the numerical error is {error:.0%}: try a shorter {spelt('step')}"] * (
        error > engine.WORRYING_ERROR
    )
    if math.isinf(error):
        about_the_grid = [engine.not_converged(model, engine.chosen_grid(model))]
    return Sensitivity(measures, _intervals(measures, reaches), 1, error, (*notes, *about_the_grid))


def _elasticities(model: Definition, grid: Grid, entries: Mapping[str, Entry], of: str) -> Floats:
    batch = engine.Batch(model, grid, list(entries.values()))
    final, slopes = (each[batch.names.index(of)] for each in batch.slopes())
    if not np.isfinite(final):
        engine.simulate(model, engine.output_times(model), estimate_error=False, detail=False)  # says why
    if not (np.isfinite(final) and final):
        raise ComputationError(f"{model.name}: '{of}' ends at {final:g}, so it has no elasticities")
    return np.where(np.abs(slopes / final) < _ROUNDING, 0.0, slopes / final)


def _is_r0(model: Definition, of: str) -> bool:
    """A series of the model's own that is called R0 wins."""
    return of == R0 and of not in model.series


def _intervals(
    measures: Mapping[str, Mapping[str, float]], reaches: Mapping[str, Mapping[str, float]]
) -> dict[str, dict[str, tuple[float, float]]]:
    return {
        name: {key: (measures[name][key] - reach, measures[name][key] + reach) for key, reach in each.items()}
        for name, each in reaches.items()
    }
