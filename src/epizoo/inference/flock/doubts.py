"""Signs that the records do not mean what they are taken to."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from epizoo.files.account import listed_rows
from epizoo.files.records import as_date
from epizoo.inference.flock.culling import Culling
from epizoo.inference.flock.window import Flock
from epizoo.spelling import spelt

# In years. A flock may cull just once a year, so only a longer time without an exit is odd.
_LONGEST_GAP = 1.1
# A convention: so many exits, missing or on one day, are beyond chance.
_MANY = 10
_ROWS_NAMED = 5
# A law misfits if it misplaces this share of the culled, which moves a forecast by about as much. The second
# is Kolmogorov's bound at a level of 0.1%, times the square root of their number.
_MISPLACED, _BY_CHANCE = 0.08, 1.95


def about_the_time_observed(flock: Flock) -> Iterator[str]:
    if flock.records.dated:
        yield from _gaps(flock)
        yield from _the_living(flock)


def _gaps(flock: Flock) -> Iterator[str]:
    exits = flock.left[~flock.alive]
    times = np.sort([flock.start, *exits, flock.stop])
    for before, after in itertools.pairwise(times):
        elsewhere = flock.stop - flock.start - (after - before)
        if after - before <= _LONGEST_GAP or len(exits) * (after - before) < _MANY * elsewhere:
            continue
        at_the_end = (exits >= after).sum() < (exits <= before).sum()
        beyond = (
            np.where(flock.alive, flock.arrived, flock.left) >= after if at_the_end else flock.left <= before
        )
        rows = flock.records.rows[flock.chosen][beyond].tolist()
        slip = f"Look for a slip in {listed_rows(rows)}, or give" if 0 < len(rows) <= _ROWS_NAMED else "Give"
        option = spelt("stop", str(as_date(before))) if at_the_end else spelt("start", str(as_date(after)))
        yield (
            f"no animal leaves between {as_date(before)} and {as_date(after)}. If no records were kept then, "
            f"all estimates are wrong. {slip} {option}"
        )


def _the_living(flock: Flock) -> Iterator[str]:
    last = flock.culled & (flock.left == flock.left[flock.culled].max())
    if (
        last.sum() >= max(_MANY, flock.alive.sum())
        and not (flock.left[~flock.alive] > flock.left[last][0]).any()
    ):
        reason = Counter(flock.records.reason[flock.chosen][last].tolist()).most_common(1)[0][0]
        yield (
            f"{last.sum():,} animals leave on {as_date(flock.left[last][0])}, with the reason {reason!r}, "
            "and count as culled. If they are still there, give them the reason 'alive'"
        )
    elif not flock.alive.any():
        yield (
            "no animal is still there at the end. If the file lists only those that left, all estimates are "
            "wrong: add the living, with a blank exit"
        )


def about_the_culling(flock: Flock, culling: Culling) -> Iterator[str]:
    """It looks at whole years of age, since a yearly cull makes steps within them that do no harm."""
    entry, exit_ = flock.ages
    ages = np.arange(1.0, (culling.max_age or exit_.max()) - 0.5)[:, None]
    seen = (flock.culled & (exit_ < ages)).sum(1)
    expected = np.maximum(culling.hazard_up_to(np.minimum(exit_, ages)) - culling.hazard_up_to(entry), 0).sum(
        1
    )
    gaps, culled = np.abs(seen - expected), flock.culled.sum()
    if gaps.max(initial=0) > max(_MISPLACED * culled, _BY_CHANCE * culled**0.5):
        worst = gaps.argmax()
        lambs = f". If lambs are sold for meat, give {spelt('min_age', 1)}" * bool(seen[0] > expected[0])
        yield (
            f"the law of culling fits badly: it expects {expected[worst]:,.0f} culled under the age of "
            f"{ages[worst, 0]:g}, and {seen[worst]:,} were. That misleads a forecast, but not level 3{lambs}"
        )
