"""Estimates with their intervals and verdicts, as a table, in words and as profiles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from epizoo.report.charts import GREY, Chart, Lines, Scale
from epizoo.report.tables import Table, number

if TYPE_CHECKING:
    from epizoo.inference.posterior.summary import Marginal
    from epizoo.inference.profile import Estimate

VERDICTS = (
    "An estimate is weak if its 95% interval spans more than a factor of four, and undetermined if the "
    "data set no limit on some side."
)
_DROP_AT_LIMIT = 1.92


def estimates_table(
    estimates: Mapping[str, Estimate],
    heading: str = "Parameter",
    marginals: Mapping[str, Marginal] | None = None,
) -> Table:
    def row(name: str, each: Estimate) -> list[str]:
        absent = "open" if each.followed else "not found"
        low, high = (absent if end is None else number(end, _digits(each)) for end in (each.low, each.high))
        others = f", confounded with {', '.join(each.confounded_with)}" if each.confounded_with else ""
        others += "" if each.followed else ": its profile could not be followed"
        mixing = [f"{marginals[name].r_hat:.3f}", f"{marginals[name].ess:,.0f}"] if marginals else []
        return [name, number(each.estimate, _digits(each)), low, high, *mixing, each.verdict + others]

    mixing = ["R-hat", "Effective draws"] if marginals else []
    return Table(
        [heading, "Median" if marginals else "Estimate", "95% from", "to", *mixing, "Verdict"],
        f"cnnn{'n' * len(mixing)}t",
        [row(*each) for each in estimates.items()],
    )


def _digits(estimate: Estimate) -> int:
    """Enough to tell the two ends apart, as for the year of an event."""
    width = (estimate.high or 0) - (estimate.low or 0)
    return int(np.clip(2 + np.log10(abs(estimate.estimate) / width + 1), 3, 8)) if width > 0 else 3


def profile_charts(estimates: Mapping[str, Estimate]) -> list[Chart]:
    charts: list[Chart] = []
    for name, each in estimates.items():
        if len(each.profile) > 1:
            values, drops = np.array(each.profile).T
            label = name
            if values[0] > 0 and values[-1] > 30 * values[0]:
                label, values = f"log10 of {name}", np.log10(values)
            # The signed root of the drop is close to a straight line, so a few points give the whole curve.
            along = np.linspace(values[0], values[-1], 101)
            roots = np.sqrt(np.maximum(drops, 0)) * np.where(np.arange(len(drops)) < np.argmin(drops), -1, 1)
            curves = {
                "profile": np.interp(along, values, roots) ** 2,
                "95% limit": np.full(101, _DROP_AT_LIMIT),
            }
            charts.append(
                Lines(
                    name,
                    Scale(label, along),
                    "drop in log-likelihood",
                    curves,
                    False,
                    {"95% limit": GREY},
                    ["95% limit"],
                )
            )
    return charts
