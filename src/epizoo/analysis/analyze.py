"""The analysis of one model: its findings on a grid that is fine enough, as figures with errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epizoo import engine
from epizoo.aliases import Progress
from epizoo.analysis import checks, spectrum
from epizoo.analysis.disease_free import Outcome
from epizoo.analysis.elasticity import elasticities, noise_of_elasticities
from epizoo.analysis.findings import Findings
from epizoo.analysis.ladder import Ladder, may_extrapolate
from epizoo.analysis.long_term import LongTermModel
from epizoo.engine.solution import Approximation
from epizoo.errors import ComputationError
from epizoo.model.definition import Entry
from epizoo.model.grid import count_cells
from epizoo.spelling import spelt

_WANTED_ERROR = 5e-3
_MOST_HALVINGS = 7
# Cells times steps in one map, up to which refining and elasticities on the fine grid cost seconds.
_CHEAP_MAP = 3e6
# An R0, or a share of the largest total, below which only the absolute error matters.
_NEGLIGIBLE = 1e-9
# The relative error that the searches leave on every grid alike: with matrices, and with Krylov methods.
_SEARCH_ERROR_IF_SMALL, _SEARCH_ERROR = 1e-9, 1e-5


@dataclass(frozen=True)
class Steady:
    """A steady state, or the means over a cycle. The `eigenvalues` have a real and an imaginary part."""

    totals: dict[str, Approximation]
    # By compartment, axis and level.
    by_group: dict[str, dict[str, dict[str, Approximation]]]
    eigenvalues: list[tuple[Approximation, Approximation]]

    @property
    def eigenvalue(self) -> tuple[Approximation, Approximation] | None:
        return self.eigenvalues[0] if self.eigenvalues else None

    @property
    def stable(self) -> bool:
        return self.eigenvalue is None or self.eigenvalue[0].value < 0


@dataclass(frozen=True)
class Analysis:
    findings: Findings
    about: str
    disease_free: dict[str, Approximation]
    r0: Approximation | None
    r_initial: Approximation | None
    growth_rate: Approximation | None
    leaders: checks.Leaders | None
    elasticities: dict[str, Approximation] | None
    host_growth_rate: Approximation
    outcome: Outcome
    equilibrium: Steady | None
    search_failed: bool
    error: float
    remarks: checks.Remarks


class _Key(NamedTuple):
    """A kind of figure; and its compartment and group axis, or its rank among the eigenvalues."""

    kind: str
    of: str | int = ""
    axes: tuple[str, ...] = ()


_Headlines = dict[_Key, ArrayLike]


def analyze(
    long_term: LongTermModel, entries: Mapping[str, Entry], progress: Progress | None = None
) -> Analysis:
    """`entries` are the parameters whose elasticities are wanted."""
    report = progress or (lambda stage, share: None)
    ladder = Ladder(long_term)
    found = _refined(ladder, lambda findings: _headlines(findings, report))
    long_term, fine = ladder.long_term, ladder.top

    def figure(key: _Key, index: int | tuple[()] = ()) -> Approximation:
        return _figure(long_term, found, key, index)

    def optional(kind: str) -> Approximation | None:
        return figure(_Key(kind)) if _Key(kind) in found.values else None

    report("checks", 0.7)
    error = (
        math.inf
        if fine.dynamics.is_outrun(fine.disease_free.state, long_term.cycle)
        else _largest_error(long_term, found)
    )
    remarks = (
        checks.about_r0(fine)
        | checks.about_the_long_run(fine)
        | dict(_about_the_grid(fine, _coarse(ladder), error))
    )
    leaders = checks.leaders(fine)
    report("elasticities", 0.8)
    slopes = elasticity_figures(ladder, entries)
    if unknown := [f"'{key}'" for key, each in (slopes or {}).items() if math.isnan(each.value)]:
        remarks["elasticities"] = (
            f"a change of {' or '.join(unknown)} breaks the period, so it has no elasticity"
        )
    return Analysis(
        findings=fine,
        about=fine.about,
        disease_free={name: figure(_Key("free", name)) for name in fine.model.compartments},
        r0=optional("R0"),
        r_initial=optional("R_initial"),
        growth_rate=optional("growth"),
        leaders=leaders,
        elasticities=slopes,
        host_growth_rate=figure(_Key("hosts")),
        outcome=fine.outcome,
        equilibrium=_steady(fine, figure),
        search_failed=fine.search_failed or "cannot fade" in remarks,
        error=error,
        remarks=remarks,
    )


def reproduction_numbers(
    long_term: LongTermModel, read: Callable[[Findings], Iterable[float]]
) -> tuple[list[Approximation], checks.Remarks]:
    """R0 and its kin alone, on this grid, with what the checks by a second route have to say."""
    ladder = Ladder(long_term)
    found = ladder.assess(lambda findings: {_Key("R0", i): each for i, each in enumerate(read(findings))})
    return [_figure(long_term, found, key) for key in found.values], checks.about_r0(ladder.top)


def _figure(
    long_term: LongTermModel, found: engine.Assessment[_Key], key: _Key, index: int | tuple[()] = ()
) -> Approximation:
    number = found.approximation(key, extrapolate=may_extrapolate(long_term), index=index)
    return Approximation(number.value, number.error + _search_error(long_term, key, number.value))


def _headlines(findings: Findings, report: Progress) -> _Headlines:
    report("disease-free state", 0.0)
    values: _Headlines = {_Key("hosts"): findings.disease_free.host_growth_rate}
    values |= {
        _Key("free", name): each for (name, axes), each in findings.disease_free_counts.items() if not axes
    }
    report("R0 and equilibrium", 0.2)
    findings.find_side_by_side()
    numbers = {"growth": findings.growth_rate, "R0": findings.r0, "R_initial": findings.r_initial}
    values |= {_Key(kind): each for kind, each in numbers.items() if each is not None}
    if found := findings.equilibrium:
        values |= {_Key("total", *key): each for key, each in found.counts.items()}
        for rank, rate in enumerate(found.eigenvalues):
            values |= {_Key("real", rank): rate.real, _Key("imaginary", rank): rate.imag}
    return values


def _steady(findings: Findings, figure: Callable[..., Approximation]) -> Steady | None:
    if (found := findings.equilibrium) is None:
        return None
    by_group: dict[str, dict[str, dict[str, Approximation]]] = {}
    for name, axes in (key for key in found.counts if key[1]):
        levels = enumerate(findings.model.levels(axes[0]))
        by_group.setdefault(name, {})[axes[0]] = {
            level: figure(_Key("total", name, axes), i) for i, level in levels
        }
    return Steady(
        {name: figure(_Key("total", name)) for name in found.totals},
        by_group,
        [
            (figure(_Key("real", rank)), figure(_Key("imaginary", rank)))
            for rank in range(len(found.eigenvalues))
        ],
    )


def _search_error(long_term: LongTermModel, key: _Key, value: float) -> float:
    if not math.isfinite(value) or not value:
        return 0.0
    if key.kind in ("real", "imaginary") and not long_term.small:
        return spectrum.TOLERANCE / (long_term.map_steps * long_term.grid.step)
    is_rate = key.kind in ("hosts", "growth", "real", "imaginary")
    share = _SEARCH_ERROR_IF_SMALL if long_term.small and key.kind != "hosts" else _SEARCH_ERROR
    return share * (abs(value) + is_rate / long_term.span)


def _coarse(ladder: Ladder) -> Findings | None:
    """The findings on a cheaper grid, unless its step is too long for the model."""
    grid = engine.coarser_everywhere(ladder.long_term.model, ladder.long_term.grid)
    try:
        return ladder.on(grid) if grid and ladder.on(grid).outcome else None
    except ComputationError:
        return None


def _refined(ladder: Ladder, read: Callable[[Findings], _Headlines]) -> engine.Assessment[_Key]:
    """The headlines on a grid that is fine enough, as far as that is cheap. The ladder stays there."""
    grid, found = ladder.long_term.grid, ladder.assess(read)
    for _ in range(0 if grid.space or grid.adaptive else _MOST_HALVINGS):
        grid, coarse = engine.finer(grid), _coarse(ladder)
        alike = coarse and (coarse.equilibrium is None) == (ladder.top.equilibrium is None)
        good = alike and _largest_error(ladder.long_term, found) <= _WANTED_ERROR
        if good or _map_cost(ladder.long_term.on(grid)) > _CHEAP_MAP:
            break
        ladder.refine(grid)
        found = ladder.assess(read)
    return found


def _map_cost(long_term: LongTermModel) -> float:
    return (count_cells(long_term.model, long_term.grid) + 100) * long_term.stretch


def _largest_error(long_term: LongTermModel, found: engine.Assessment[_Key]) -> float:
    """The largest relative error. A rate near zero is measured against one over the span."""
    single = {key: float(value) for key, value in found.values.items() if not key.axes}
    heads = _NEGLIGIBLE * max(value for key, value in single.items() if key.kind in ("total", "free"))
    floors = {"R0": _NEGLIGIBLE, "R_initial": _NEGLIGIBLE, "total": heads, "free": heads}
    errors = [
        (float(error) + _search_error(long_term, key, single[key]))
        / (max(abs(single[key]), floors.get(key.kind, 1 / long_term.span)) or 1.0)
        for key, error in found.errors.items()
        if key in single and key.kind not in ("real", "imaginary") and math.isfinite(error)
    ]
    return float(engine.judged(np.max(errors))) if errors else math.nan


def elasticity_figures(ladder: Ladder, entries: Mapping[str, Entry]) -> dict[str, Approximation] | None:
    long_term, r0 = ladder.long_term, ladder.top.r0
    coarse = _coarse(ladder) if _map_cost(long_term) > _CHEAP_MAP else None
    if not (r0 and math.isfinite(r0)):
        return None
    if coarse and coarse.r0:
        # Too costly on the fine grid. They are taken to be as far off as R0 is on the coarse one.
        best = float(ladder.assess(lambda findings: {"R0": findings.r0 or 0.0}).extrapolated("R0"))
        off, values = abs(coarse.r0 - best) / r0, elasticities(coarse, entries) or {}
        figures = {key: Approximation(value, off * abs(value)) for key, value in values.items()}
    else:
        found = ladder.assess(lambda findings: elasticities(findings, entries) or {})
        figures = {key: found.approximation(key, extrapolate=may_extrapolate(long_term)) for key in entries}
    return {
        key: Approximation(each.value, each.error + noise_of_elasticities(long_term, each.value))
        for key, each in figures.items()
    }


def _about_the_grid(fine: Findings, coarse: Findings | None, error: float) -> Iterator[tuple[str, str]]:
    long_term, shorter = fine.long_term, f"a shorter {spelt('step')}"
    if coarse and (coarse.outcome, coarse.equilibrium is None) != (fine.outcome, fine.equilibrium is None):
        yield (
            "coarse",
            f"a coarser grid gives another outcome: the model is close to a threshold, or needs {shorter}",
        )
    if math.isnan(error):
        yield "error", f"no other grid gave results, so the numerical error is unknown: try {shorter}"
    elif math.isinf(error):
        yield "error", engine.not_converged(long_term.model, long_term.grid)
    elif error > engine.WORRYING_ERROR:
        cells = f" or more {spelt('cells')}" if long_term.grid.space else ""
        yield "error", f"the numerical error is {error:.0%}: try {shorter}{cells}"
