"""What an identification assumes: its priors, the trade-off they settle, and how far it leans on them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from epizoo.report.charts import Chart, Cloud, Scale
from epizoo.report.tables import Table, number

if TYPE_CHECKING:
    from epizoo.inference.flock.epidemic import Epidemic
    from epizoo.inference.flock.window import Flock
    from epizoo.report.page import Section

_MOST_DOTS = 1000
_TRADE_OFF = (
    "Few cases of a genotype can mean that few are infected, or that most of the infected are culled "
    "before they fall ill. Each dot is a pair of values that the records allow, and each chain has a "
    "colour. Where the dots rise to the right, post-mortem tests or a known incubation time would narrow "
    "the susceptibility."
)


def prior_sections(flock: Flock, epidemic: Epidemic) -> list[Section]:
    from epizoo.report.page import Gallery, Section

    mixing = epidemic.mixing
    chains = (
        f"The {mixing.draws:,} draws are worth at least {mixing.size:,.0f} independent ones, "
        f"and the worst R-hat is {mixing.r_hat:.3f}."
    )
    pooling = (
        "The genotypes' log mean incubations are normal about a typical one, so a genotype with few cases "
        "borrows from the others. One genotype has the susceptibility 1, and each other is below s with "
        "the chance s^a."
    )
    return [
        Section("Susceptibility or incubation?", [_TRADE_OFF, Gallery(_trade_off(epidemic)), chains]),
        Section("Priors", [pooling, _priors(flock, epidemic)]),
        Section("How far the answer leans on the priors", [_leaning_in_words(epidemic), _leaning(epidemic)]),
    ]


def _trade_off(epidemic: Epidemic) -> list[Chart]:
    charts: list[Chart] = []
    for name, (years, susceptibility) in epidemic.trade_off.items():
        if np.median(susceptibility) == 1:  # the others are relative to it
            continue
        # Draw by draw, so that no chain lies on top of the others.
        x, y = (each[:, :: math.ceil(years.size / _MOST_DOTS)].T.ravel() for each in (years, susceptibility))
        chains = np.arange(len(x)) % len(years)
        charts.append(Cloud(name, Scale("mean incubation (years)", x), Scale("susceptibility", y), chains))
    return charts


def _priors(flock: Flock, epidemic: Epidemic) -> Table:
    rows = [
        [name, str(law), *(number(end, 2) for end in law.interval)]
        for name, law in epidemic.priors.stated(flock).items()
    ]
    return Table(["Prior of", "Law", "95% from", "to"], "ttnn", rows)


def _leaning_in_words(epidemic: Epidemic) -> str:
    stated, *others = [(each.means["incubating now"], each.prior) for each in epidemic.leaning]
    change, prior = max((abs(mean - stated[0]), prior) for mean, prior in others)
    return (
        "Each row moves one prior by its own standard deviation, and gives the posterior means that follow. "
        f"The number incubating leans most on that of the {prior}, which moves it by {number(change, 2)}; "
        f"its interval runs from {epidemic.incubating.low:,.0f} to {epidemic.incubating.high:,.0f}. "
        "A change of a few hundredths of an interval's width may be the noise of the draws."
    )


def _leaning(epidemic: Epidemic) -> Table:
    names = list(epidemic.leaning[0].means)
    rows = [
        [
            "as stated" if each.factor == 1 else f"{each.prior}, times {each.factor:.3g}",
            *(number(mean, 3) for mean in each.means.values()),
        ]
        for each in epidemic.leaning
    ]
    return Table(
        ["Priors", *(name.removeprefix("susceptibility ") for name in names)], "t" + "n" * len(names), rows
    )
