"""Running sums over other sites: `total(I)` over all, or `mix` over the links of one.

Bounds take each to be anywhere in an envelope around its value. An event then changes the bounds of its own
site alone, until a sum strays from its envelope.
"""

from __future__ import annotations

from epizoo.stochastic.kernel.memory import compiled, inlined
from epizoo.stochastic.structs import Plan, Run

# A wider envelope is left less often, and makes more candidates in vain.
_MARGIN = 0.1


@inlined
def mark(run: Run, site: int) -> None:
    """As one whose bounds must be found anew."""
    if not run.is_stale[site]:
        run.is_stale[site], run.stale[run.stale_count] = True, site
        run.stale_count += 1


@inlined
def contribute(run: Run, term: int, entry: int, low: float, high: float) -> None:
    before = run.term_low[term], run.term_high[term]
    run.sum_low[entry] += low - before[0]
    run.sum_high[entry] += high - before[1]
    run.term_low[term], run.term_high[term] = low, high
    # A sum of no terms is 0, whatever rounding has left in it.
    run.sum_terms[entry] += int(low != 0 or high != 0) - int(before[0] != 0 or before[1] != 0)
    if run.sum_terms[entry] == 0:
        run.sum_low[entry] = run.sum_high[entry] = 0.0


@inlined
def push(run: Run, term: int, entry: int, reader: int, low: float, high: float, exactly: bool) -> None:
    """As `contribute`, to the sum of one site."""
    if low != run.term_low[term] or high != run.term_high[term]:
        contribute(run, term, entry, low, high)
        if exactly or _has_strayed(run, entry):
            _centre(run, entry, 0.0 if exactly else _MARGIN)
            mark(run, reader)


@inlined
def _has_strayed(run: Run, entry: int) -> bool:
    low, high = run.sum_low[entry], run.sum_high[entry]
    is_inside = run.envelope_low[entry] <= low and high <= run.envelope_high[entry]
    return not is_inside or abs(low) + abs(high) < 0.25 * abs(run.envelope_high[entry])


@inlined
def _centre(run: Run, entry: int, margin: float) -> None:
    low, high = run.sum_low[entry], run.sum_high[entry]
    run.envelope_low[entry], run.envelope_high[entry] = low - margin * abs(low), high + margin * abs(high)


@compiled
def have_strayed(plan: Plan, run: Run) -> bool:
    """Whether any of the sums over all sites has."""
    strayed = False
    for entry in range(plan.common_sums):
        strayed |= _has_strayed(run, entry)
    return strayed


@compiled
def centre_envelopes(plan: Plan, run: Run) -> None:
    for entry in range(plan.common_sums):
        _centre(run, entry, _MARGIN)


@compiled
def clear_sums(plan: Plan, run: Run) -> None:
    for entry in range(plan.sums):
        run.sum_low[entry] = run.sum_high[entry] = run.envelope_low[entry] = run.envelope_high[entry] = 0.0
        run.sum_terms[entry] = 0
    for term in range(plan.terms):
        run.term_low[term] = run.term_high[term] = 0.0
