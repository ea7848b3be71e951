"""What the page and the server say to each other. The page draws, and does no arithmetic on results."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from epizoo.explorer.outcome import Outcome
from epizoo.explorer.subject import Edition
from epizoo.model.entries import described
from epizoo.report.accounts import account_blocks
from epizoo.report.charts import Bars, Chart, Lines, Scale
from epizoo.report.model import moment
from epizoo.report.run_charts import disease_flows, time_scale
from epizoo.report.tables import number
from epizoo.report.text import render_text

Message = dict[str, Any]
Action = Literal["show", "pin", "unpin", "save"]

# As many charts as fit on one screen.
_FIRST_SHOWN = 4


@dataclass(frozen=True)
class Request:
    """The page as it stands. `edition` is that of its sliders, or None before it has any.

    `values` are those of the sliders that were moved, and `series` are those to be drawn.
    """

    id: int
    action: Action
    edition: int | None
    scenario: str | None
    values: dict[str, float]
    series: list[str]

    @classmethod
    def read(cls, text: str | bytes) -> Request | None:
        """None for what no page would send."""
        try:
            found = cls(**json.loads(text))
            is_sound = (
                found.action in get_args(Action)
                and isinstance(found.scenario, str | None)
                and all(map(math.isfinite, found.values.values()))
                and all(isinstance(each, str) for each in found.series)
            )
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
            return None
        return found if is_sound else None


def layout(edition: Edition) -> Message:
    model, overlay = edition.source.definition, edition.overlay
    with_data = list(overlay.points) if overlay else []
    infected = [flow.target for flow in model.flows.values() if flow.infects]
    telling = [*with_data, *infected, *list(model.outputs)[:2], *model.compartments, *disease_flows(model)]
    accounts = [overlay.account] if overlay and overlay.account else []
    return {
        "kind": "layout",
        "edition": edition.number,
        "title": model.title,
        "scenario": edition.scenario,
        "scenarios": edition.source.scenarios,
        "parameters": [
            {"name": name, "about": model.parameters[name].about, "sliders": [*map(asdict, sliders)]}
            for name, sliders in edition.sliders.items()
        ],
        "series": model.series,
        "shown": list(dict.fromkeys(telling))[: max(_FIRST_SHOWN, len(with_data))],
        "account": render_text(account_blocks(accounts), terminal=False) if accounts else "",
    }


def run(request: Request, now: Outcome, pinned: Outcome | None) -> Message:
    facts = [("Numerical error", now.error, pinned and pinned.error)]
    facts += [("R0", now.r0, pinned and pinned.r0)] if now.r0 else []
    warnings = (*now.edition.warnings, *now.source.warnings, *now.solution.warnings, *now.remarks)
    names = [name for name in request.series if name in now.source.definition.series]
    return {
        "kind": "run",
        "id": request.id,
        "facts": facts,
        "pinned": pinned and _setting(pinned, now),
        "warnings": list(dict.fromkeys(warnings)),
        "charts": [_series_chart(name, now, pinned) for name in names],
    }


def panels(now: Outcome, pinned: Outcome | None) -> Message:
    before = {chart.title: chart for chart in (pinned and pinned.panels) or ()}
    return {"kind": "panels", "charts": [_panel(each, before.get(each.title)) for each in now.panels or ()]}


def _setting(pinned: Outcome, now: Outcome) -> str:
    scenario, is_older = pinned.edition.scenario, pinned.edition.reading != now.edition.reading
    parts = [
        "the files before they were saved" * is_older,
        f"scenario {scenario}" if scenario else "",
        described(pinned.values, pinned.values.values()),
    ]
    return "; ".join(filter(None, parts)) or "the model's own values"


def _series_chart(name: str, now: Outcome, pinned: Outcome | None) -> Message:
    model, overlay = now.source.definition, now.edition.overlay
    x, curves, figures = time_scale(model.time, now.solution.times), [], []
    for role, outcome in _comparable(name, now, pinned):
        time, times = outcome.source.definition.time, outcome.solution.times
        values = outcome.solution.series.merged()[name]
        curves.append(_curve(role, time_scale(time, times), values))
        peak = int(np.argmax(np.nan_to_num(values, nan=-np.inf)))
        words = f"{number(values[-1])} at the end"
        if values[peak] > max(values[0], values[-1]) and number(values[peak]) != number(values[-1]):
            words += f"; peak {number(values[peak])} at {moment(time, times[peak])}"
        figures.append((role, words))
    if overlay and name in overlay.points:
        times, values = overlay.points[name]
        curves.append(_curve("data", time_scale(model.time, times), values))
    note = "since the start" * (name in model.flows)
    return {"title": name, "note": note, "x": _side(x), "curves": curves, "figures": figures}


def _comparable(name: str, now: Outcome, pinned: Outcome | None) -> Iterator[tuple[str, Outcome]]:
    """A pinned run of an earlier file may lack the series, or count time in another way."""
    yield "now", now
    if pinned and name in pinned.source.definition.series:
        clocks = {
            (time.unit, time.origin is None) for time in (e.source.definition.time for e in (now, pinned))
        }
        if len(clocks) == 1:
            yield "pinned", pinned


def _panel(chart: Chart, pinned: Chart | None) -> Message:
    x, expected, observed = _of_a_fit(chart)
    curves = [_curve("now", x, expected), _curve("data", x, observed)]
    if pinned and np.array_equal((before := _of_a_fit(pinned))[0].values, x.values):
        curves.insert(1, _curve("pinned", x, before[1]))
    title = chart.title.rpartition(":")[0] if isinstance(chart, Bars) else chart.title
    return {"title": title, "note": "in each row of the data", "x": _side(x), "curves": curves, "figures": []}


def _of_a_fit(chart: Chart) -> tuple[Scale, ArrayLike, ArrayLike]:
    """The positions in one of a fit's charts, the expected values and the observed."""
    if isinstance(chart, Bars):
        expected = [low for low, _ in chart.intervals.values()]
        return Scale("", np.array([*chart.values])), expected, [*chart.values.values()]
    assert isinstance(chart, Lines) and chart.band
    return chart.x, chart.band[0], chart.curves["data"]


def _side(x: Scale) -> Message:
    kind = {"M": "dates", "U": "levels"}.get(x.values.dtype.kind, "numbers")
    return {"label": x.label, "kind": kind, "levels": x.values.tolist() if kind == "levels" else []}


def _curve(role: str, x: Scale, values: ArrayLike) -> Message:
    """A date is in milliseconds, and a level is its index."""
    places: ArrayLike = x.values
    if x.values.dtype.kind == "M":
        places = x.values.astype("datetime64[ms]").astype(float)
    elif x.values.dtype.kind == "U":
        places = np.arange(len(x.values))
    return {"role": role, "x": _finite(places), "y": _finite(values)}


def _finite(values: ArrayLike) -> Sequence[float | None]:
    return [each if math.isfinite(each) else None for each in np.asarray(values, float).tolist()]
