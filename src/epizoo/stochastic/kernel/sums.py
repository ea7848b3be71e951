"""Running sums over all sites, such as `total(I)` in a model with space.

Bounds take each to be anywhere in an envelope around its value. An event then changes the bounds of its own
site alone, until a sum strays from its envelope.
"""

from __future__ import annotations

from epizoo.stochastic.kernel.memory import compiled
from epizoo.stochastic.structs import Plan, Run

# A wider envelope is left less often, and makes more candidates in vain.
_MARGIN = 0.1


@compiled
def contribute(plan: Plan, run: Run, site: int, entry: int, low: float, high: float) -> None:
    term = site * plan.sums + entry
    run.sum_low[entry] += low - run.term_low[term]
    run.sum_high[entry] += high - run.term_high[term]
    run.term_low[term], run.term_high[term] = low, high


@compiled
def has_strayed(plan: Plan, run: Run) -> bool:
    for entry in range(plan.sums):
        low, high = run.sum_low[entry], run.sum_high[entry]
        if not (run.envelope_low[entry] <= low and high <= run.envelope_high[entry]) or (
            abs(low) + abs(high) < 0.25 * abs(run.envelope_high[entry])
        ):
            return True
    return False


@compiled
def clear_sums(plan: Plan, run: Run) -> None:
    for entry in range(plan.sums):
        run.sum_low[entry] = run.sum_high[entry] = 0.0
    for term in range(plan.sums * (plan.cells + 1)):
        run.term_low[term] = run.term_high[term] = 0.0


@compiled
def centre_envelopes(plan: Plan, run: Run) -> None:
    for entry in range(plan.sums):
        low, high = run.sum_low[entry], run.sum_high[entry]
        run.envelope_low[entry], run.envelope_high[entry] = (
            low - _MARGIN * abs(low),
            high + _MARGIN * abs(high),
        )
