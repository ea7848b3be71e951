"""The findings checked by a second route, and all that should be said beside them.

Each remark has a kind, by which those from many sets of values are gathered.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epizoo.analysis.findings import Counts, Findings
from epizoo.analysis.invasion import RareInfection
from epizoo.analysis.long_term import repeats
from epizoo.spelling import spelt

Remarks = dict[str, str]

# Seeds, as shares of the smallest population. The second serves if the first leaves the linear range.
_SEEDS = 1e-7, 1e-15
# A seeded run lasts until the infection has grown or shrunk by about this many powers of e.
_FOLDS = 3.0
# It agrees if the logarithm of its growth is right to this share of those powers, or of 1.
_AGREEMENT = 5e-3
# Growth rates of two strains that differ by less than this, times the span, are equal.
_TIE = 1e-6
# A level with less than this share of a new infection has no part in it.
_NO_PART = 1e-6


@dataclass(frozen=True)
class Leaders:
    """The compartments, or their levels, to which R0 and the growth rate belong."""

    of_r0: tuple[str, ...]
    of_growth: tuple[str, ...]
    # Whether other infectious compartments or levels have no part in them.
    partial: bool


def about_r0(findings: Findings) -> Remarks:
    return dict([*_about_the_model(findings), *_about_the_state(findings), *_seeded_runs(findings)])


def about_the_long_run(findings: Findings) -> Remarks:
    return dict(_clashes(findings))


def _about_the_model(findings: Findings) -> Iterator[tuple[str, str]]:
    long_term, unit = findings.long_term, findings.model.time.unit
    if long_term.misfit:
        yield (
            "near period",
            (
                f"the seasons and repeated events share no period within 20 years, so {long_term.period:.6g} "
                f"{unit}s was used, which changes the length of one by {long_term.misfit:.2%}"
            ),
        )
    if not repeats(long_term):
        yield (
            "no period",
            (
                f"the model does not repeat with a period of {long_term.period:g}, so its first period was "
                f"repeated: {spelt('period')} sets another"
            ),
        )
    if long_term.ending:
        yield (
            "ending",
            f"the long run is without {_listed(long_term.ending)}, since 'until' comes before the stop",
        )
    if long_term.reacting:
        yield (
            "reacting",
            f"R0 and the long run are without {_listed(long_term.reacting)}, since triggers, records and "
            "events that read a growing count are left out",
        )
    if long_term.uncounted:
        yield (
            "uncounted",
            f"the count of {_listed(long_term.uncounted)} is taken as 0 wherever a law reads it",
        )
    if findings.infection.imports:
        yield (
            "imports",
            (
                f"infection comes in from outside by {_listed(findings.infection.imports)}, so the model "
                "has no disease-free state. R0 and the growth rate leave that out, and the equilibrium "
                "has it"
            ),
        )


def _about_the_state(findings: Findings) -> Iterator[tuple[str, str]]:
    free = findings.disease_free
    for names, fate in free.fates.items():
        held = [name for name in names if name in free.dynamics.held]
        if held and names != findings.hosts:
            yield (
                f"held {held}",
                f"the population of {_listed(held)} {fate} without the disease, so it is held as it starts",
            )
    rate = free.eigenvalues[0] if free.eigenvalues and findings.has_infection else None
    if rate and rate.imag and rate.real * findings.long_term.span > -_TIE:
        yield (
            "cycling",
            (
                "without the disease the populations do not settle, but cycle by themselves. R0 is "
                "that of the state about which they cycle, and may be far from that along the cycle"
            ),
        )


def _seeded_runs(findings: Findings) -> Iterator[tuple[str, str]]:
    """A small infection, seeded and run through the whole model, must grow as the linearised one says."""
    rare, rate, r0 = findings.rare, findings.growth_rate, findings.r0
    if r0 == math.inf:
        yield "infinite", "R0 is infinite: the infection grows however far the flows that infect are cut"
    if rare is None or rate is None or not math.isfinite(rate):
        return
    unit = findings.model.time.unit
    if (seen := _disagreement(findings, rare, 0.0)) is not None:
        yield (
            "growth check",
            (
                f"the check failed: a small infection, seeded in the disease-free state, grew at {seen:.3g} "
                f"a {unit} and not at {rate:.3g}. So R0 cannot be trusted: some rate may not be in "
                "proportion to the infected"
            ),
        )
    elif r0 and r0 < math.inf and (seen := _disagreement(findings, rare, -math.log(r0))) is not None:
        yield (
            "R0 check",
            (
                f"the check failed: with transmission divided by R0, a small infection grew at "
                f"{seen:.3g} a {unit} where it should be steady. So R0 cannot be trusted"
            ),
        )


def _disagreement(findings: Findings, rare: RareInfection, log_scale: float) -> float | None:
    """The growth rate of a seeded run, unless it is the linearised one."""
    free, long_term = findings.disease_free, findings.long_term
    rate, dynamics = rare.growth_rate(log_scale), free.dynamics.scaled(math.exp(log_scale))
    steps, step = long_term.stretch, long_term.grid.step
    if long_term.period is None and rate:
        steps = min(steps, long_term.cycle * math.ceil(_FOLDS / abs(rate) / step / long_term.cycle))
    folds = rate * steps * step
    if abs(folds) > math.log(1e100):  # No float could follow it.
        return None
    sizes = [free.state[dynamics.cells_of(names)].sum() for names in findings.model.populations]
    for share in _SEEDS:
        state, seed = (
            free.state.copy(),
            share * min(filter(None, sizes), default=1.0) * math.exp(-max(folds, 0)),
        )
        state[rare.cells] = seed * rare.shape / rare.shape.sum()
        with np.errstate(all="ignore"):
            seen = float(np.log(dynamics.advance(state, steps)[rare.cells].sum() / seed))
        if abs(seen - folds) < _AGREEMENT * max(abs(folds), 1):
            return None
    return seen / (steps * step)


def _clashes(findings: Findings) -> Iterator[tuple[str, str]]:
    if findings.long_run.failure:
        yield "wrong rate", f"the search for an equilibrium failed, since {findings.long_run.failure}"
    elif findings.search_failed:
        yield (
            "no equilibrium",
            "the search for an equilibrium failed, though the hosts stay bounded: there may well be one",
        )
    steady, r0, free = findings.equilibrium, findings.r0, findings.disease_free
    if r0 is None or findings.infection.imports or free.fates:
        return
    if r0 < 1 and steady and steady.stable:
        if _same_totals(findings):
            yield (
                "backward",
                (
                    "R0 is below 1, and yet there is a stable endemic state: a backward bifurcation. A small "
                    "infection fades, while a large one, such as the model starts with, persists"
                ),
            )
        else:
            yield (
                "other totals",
                (
                    "R0 is below 1, and yet there is a stable endemic state. They belong to populations of "
                    "different sizes, since the model conserves its own and 'disease_free' gives another"
                ),
            )
    if r0 > 1 and findings.long_run.kind == "fades" and findings.rare:
        left = np.where(findings.rare.cells, 0.0, findings.long_run.state)
        again = RareInfection(findings.long_term, free.dynamics, left, findings.infection.infectious)
        if again.growth_rate() * findings.long_term.span > _TIE:
            yield (
                "cannot fade",
                (
                    "the search for an equilibrium failed: the infection all but vanished, yet could invade "
                    "what it left. Its troughs may be too deep to follow"
                ),
            )


def _same_totals(findings: Findings) -> bool:
    free, steady = findings.disease_free, findings.equilibrium
    if not (findings.model.disease_free and len(free.step_map.targets) and steady):
        return True
    hosts = findings.dynamics.cells_of(findings.hosts)
    return math.isclose(free.state[hosts].sum(), steady.state[hosts].sum(), rel_tol=_NO_PART)


def leaders(findings: Findings) -> Leaders | None:
    """With several strains, R0 may belong to a slow one and the growth rate to a fast one."""
    infection, r0 = findings.infection, findings.r0
    if not (findings.rare and infection.cycles and r0 and math.isfinite(r0)):
        return None
    of_r0, of_growth = (_leading(findings, log_scale) for log_scale in (-math.log(r0), 0.0))
    return Leaders(of_r0, of_growth, of_r0 != infection.infectious or of_growth != infection.infectious)


def _leading(findings: Findings, log_scale: float) -> tuple[str, ...]:
    free, long_term, cycles = findings.disease_free, findings.long_term, findings.infection.cycles
    assert findings.rare is not None
    whole = cycles == (findings.infection.infectious,)
    rares = [
        findings.rare if whole else RareInfection(long_term, free.dynamics, free.state, names)
        for names in cycles
    ]
    rates = np.array([rare.growth_rate(log_scale) for rare in rares])
    found = []
    for index in np.flatnonzero(rates >= rates.max() - _TIE / long_term.span):
        vector = np.zeros_like(free.state)
        vector[rares[index].cells] = rares[index].shape
        counts = free.dynamics.means(vector, 0)
        found += [_with_levels(findings, name, counts) for name in cycles[index]]
    return tuple(found)


def _with_levels(findings: Findings, name: str, counts: Counts) -> str:
    """`name`; or `name[a, b]`, if only those levels of its first such axis take part."""
    for (each, axes), shares in counts.items():
        if each == name and axes and (shares <= _NO_PART * shares.sum()).any() and shares.any():
            levels = np.array(findings.model.levels(axes[0]))[shares > _NO_PART * shares.sum()]
            return f"{name}[{', '.join(levels)}]"
    return name


def gathered(remarks: Sequence[tuple[str, Remarks]], said: Remarks, count: int) -> list[str]:
    """One warning for each kind of remark at `count` places, each named, unless it was already `said`."""
    by_kind: dict[str, list[tuple[str, str]]] = {}
    for where, found in remarks:
        for kind, text in found.items():
            if said.get(kind) != text:
                by_kind.setdefault(kind, []).append((where, text))
    return [
        f"at {len(each):,} of {count:,} points, the first with {each[0][0]}, {each[0][1]}"
        for each in by_kind.values()
    ]


def _listed(names: Sequence[str]) -> str:
    return " and ".join(f"'{name}'" for name in names)
