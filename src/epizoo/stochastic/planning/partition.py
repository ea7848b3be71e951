"""Time in windows and each clock in bands, with the bounds of every factor on each.

Any partition gives exact runs. A finer one wastes fewer candidates, and costs more at its edges: at a
window's, every bound is found anew; at a band's, each animal that passes it moves to another bin.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.expressions import TIME
from epizoo.stochastic.planning.survey import Pieces, Survey, Tightness, exactly, points

# Each is tried in turn. A window is cheap, so at least two candidates in three are accepted. A band costs
# each animal as much as a candidate does, so it is split only to save a few.
_WINDOWS = Tightness(1 / 3, 0.5, 0.02, 200_000), Tightness(0.9, 2.0, 0.2, 200_000)
_BANDS = Tightness(7 / 8, 2.0, 4.0, 24), Tightness(63 / 64, 8.0, 16.0, 64)
_IF_NONE_SERVES = 16
# The share of animals that a hazard with a pole at 0 may take before the first time that can be told from 0.
_LOST_AT_A_POLE = 1e-3


@dataclass(frozen=True)
class Partition:
    """`pools` are the clocks with a further band, for those who stay at the end."""

    edges: dict[str, Floats]
    pools: frozenset[str]
    warnings: tuple[str, ...]


def partitioned(survey: Survey) -> Partition:
    """It also fills in the sizes of time and the clocks, and the tables of the factors."""
    program = survey.program
    read = {index.range for each in program.factors.values() for index in each.moving} | program.celled
    edges = {name: _edges(survey, name) for name in survey.spans}
    pools = frozenset(name for name in program.clocks if name in read and survey.has_pool(name))
    pieces = {name: survey.inside(name, each) for name, each in edges.items()}
    for name in pools:
        low, high = (np.append(each, edges[name][-1]) for each in pieces[name])
        pieces[name] = low, high
    survey.set_sizes({name: len(low) for name, (low, _) in pieces.items()})
    poles = set()
    for factor, formula in program.factors.items():
        low, high = survey.bounds(formula, pieces)
        whole = tuple(k for k, index in enumerate(formula.arguments) if index not in factor.low.indices)
        survey.store(factor.low.table, low.min(whole))
        survey.store(factor.high.table, high.max(whole))
        for place, index in enumerate(formula.arguments):
            if index in formula.moving and index.range != TIME:
                first = np.nan_to_num(np.take(high, 0, place), posinf=0.0)
                poles |= (
                    {index.range}
                    if first.max() * 8 * survey.margin(index.range) > _LOST_AT_A_POLE / 10
                    else set()
                )
    warnings = tuple(
        f"a function of '{name}' is all but infinite at 0, and what it does in the first "
        f"{8 * survey.margin(name):.0e} of that clock is left out"
        for name in sorted(poles)
    )
    return Partition(edges, pools, warnings)


def _edges(survey: Survey, name: str) -> Floats:
    program = survey.program
    if name in program.celled:
        return survey.given.cell_edges(name)
    attempts = _WINDOWS if name == TIME else _BANDS
    # A factor of two coordinates is cut on each, with the other at a few places.
    others: dict[str, Pieces] = {
        other: points(np.linspace(*span, 7)[1::2]) for other, span in survey.spans.items() if other != name
    }
    jumps = exactly(attempts[0].most_pieces)
    cuts = [survey.cuts(each, name, jumps, others) for each in program.switches if len(each.moving) == 1]
    for formula in program.factors.values():
        if sum(each.range == name for each in formula.moving) == 1:
            found = (survey.cuts(formula, name, each, others) for each in attempts)
            cuts.append(
                next(
                    (each for each in found if each is not None),
                    np.linspace(*survey.spans[name], _IF_NONE_SERVES + 1),
                )
            )
    return survey.merged(name, cuts)
