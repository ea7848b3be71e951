"""The records as seen through the time observed: who was at risk when, and how each one's time ended."""

from __future__ import annotations

import datetime
from collections import Counter
from dataclasses import dataclass

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.record_words import UNKNOWN
from epizoo.files.records import DAYS_IN_A_YEAR, Records, as_date, in_years
from epizoo.language.changes import length_in
from epizoo.spelling import spelt

# The share of births that marks out the lambing season, so that a few stray ones do not stretch it.
_IN_SEASON = 0.95
# In years. The shortest is about that of a synchronised flock. Beyond the longest, lambing is all year round.
_SHORTEST_SEASON, _LONGEST_SEASON = 14 / DAYS_IN_A_YEAR, 0.75
# A convention: fewer births than this show no season.
_FEWEST_BIRTHS = 10
# So many births show a season's length to about a tenth, and one that is this much longer is another.
_BIRTHS_THAT_SUFFICE, _BLURRED = 30, 1.5
# One more than the Weibull law has parameters.
FEWEST_CULLED = 3
_HALF_A_DAY = 0.5 / DAYS_IN_A_YEAR
# In years. A test in life this long before an animal arrived, as at its sale, counts as one on arrival.
_TESTED_BEFORE = 0.25
# In years. A last year of the records that is shorter is joined to the one before.
_SHORTEST_YEAR = 0.25
# In years. A greater age at which all are culled is most likely in another unit.
_OLDEST = 30

Day = str | datetime.date


@dataclass(frozen=True)
class Window:
    """The first and last days observed, and two ages in years: that under which those who left are not
    recorded, and that at which all are culled."""

    first: datetime.date | None
    last: datetime.date | None
    min_age: float
    max_age: float | None = None

    @classmethod
    def read(
        cls, start: Day | None, stop: Day | None, min_age: float | str, max_age: float | str | None = None
    ) -> Window:
        youngest = length_in("year", spelt("min_age"), min_age)
        oldest = None if max_age is None else length_in("year", spelt("max_age"), max_age)
        if oldest is not None and not youngest + 1 <= oldest <= _OLDEST:
            raise InputError(
                f"{spelt('max_age')} must be from {youngest + 1:g} to {_OLDEST} years, not {oldest:g}"
            )
        return cls(_day("start", start), _day("stop", stop), youngest, oldest)


def _day(option: str, value: Day | None) -> datetime.date | None:
    if value is None or isinstance(value, datetime.date):
        return value
    try:
        return datetime.date.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(f"{spelt(option)} needs a date such as 1992-01-01, not {value!r}") from None


@dataclass(frozen=True)
class Flock:
    """The animals that were watched between `start` and `stop`. Times are in years.

    Each was there from `arrived`, watched from `watched`, and last seen at `left`. `season` is the lambing
    season's beginning, as a share of the calendar year, and its length. `dam` and the tests in life are as in
    the records, but only for the animals and the time observed.
    """

    records: Records
    chosen: np.ndarray
    start: float
    stop: float
    min_age: float
    max_age: float | None
    season: tuple[float, float]
    genotypes: tuple[str, ...]
    genotype: np.ndarray
    birth: Floats
    arrived: Floats
    watched: Floats
    left: Floats
    case: np.ndarray
    culled: np.ndarray
    test: Floats
    live_test: Floats
    live_time: Floats
    dam: np.ndarray
    too_young: int

    @property
    def known(self) -> tuple[str, ...]:
        """The genotypes but `unknown`, which is the last."""
        return tuple(name for name in self.genotypes if name != UNKNOWN)

    @property
    def typed(self) -> np.ndarray:
        return self.genotype < len(self.known)

    @property
    def at_start(self) -> np.ndarray:
        return (self.arrived <= self.start) & (self.birth < self.start)

    @property
    def bought(self) -> np.ndarray:
        """In the time observed."""
        return (self.arrived > self.birth) & ~self.at_start

    @property
    def years(self) -> Floats:
        """The edges of the years of the records."""
        return np.append(np.arange(self.start, self.stop - _SHORTEST_YEAR), self.stop)

    @property
    def alive(self) -> np.ndarray:
        return ~(self.case | self.culled)

    @property
    def ages(self) -> tuple[Floats, Floats]:
        """When each came under watch, and when it was last seen. A death on the day of birth is at noon."""
        return self.watched - self.birth, np.maximum(self.left - self.birth, _HALF_A_DAY)

    def by_genotype(self, weights: np.ndarray) -> Floats:
        return np.bincount(self.genotype, weights, len(self.genotypes)).astype(float)

    @property
    def reasons(self) -> dict[str, int]:
        reasons = self.records.reason[self.chosen]
        named = np.where(self.alive, "still there", np.where(reasons == "", "no reason given", reasons))
        return dict(Counter(named.tolist()).most_common())


def observe(records: Records, window: Window, case_word: str) -> Flock:
    first, last, min_age = window.first, window.last, window.min_age
    if not records.dated and (first or last):
        raise InputError(
            f"{records.name}: {spelt('start')} and {spelt('stop')} need dates of birth, "
            "and these records have only ages"
        )
    if not min_age >= 0:
        raise InputError(f"{spelt('min_age')} cannot be negative, but is {min_age:g}")
    exits = records.exit[np.isfinite(records.exit)]
    if not len(exits):
        raise InputError(f"{records.name}: no animal has left, so there is nothing to estimate")
    start = in_years(first) if first else exits.min() * records.dated
    dates = np.concatenate([exits, records.entry, records.seen, records.live_time.ravel()])
    stop = in_years(last) if last else float(np.nanmax(dates))
    if not start < stop:
        raise InputError(
            f"{records.name}: the time observed must end after it begins; "
            f"see {spelt('start')} and {spelt('stop')}"
        )

    arrived, left = np.maximum(records.entry, start), np.fmin(np.minimum(records.exit, stop), records.seen)
    inside, gone = arrived <= left, records.exit <= stop
    too_young = inside & gone & (records.exit - records.birth < min_age - 2 * _HALF_A_DAY)
    chosen = inside & ~too_young
    is_case = records.case & gone
    watched = np.minimum(np.maximum(arrived, records.birth + min_age), left)
    if (gone & ~is_case)[chosen].sum() < FEWEST_CULLED:
        raise InputError(
            f"{records.name}: fewer than three animals left for other reasons than '{case_word}' "
            "in the time observed"
        )
    names = np.unique(records.genotype[chosen])
    genotypes = tuple(sorted(names.tolist(), key=lambda name: (name == UNKNOWN, name)))
    home_bred = records.birth[chosen & (records.entry == records.birth)]
    in_time = (records.live_time >= arrived[:, None] - _TESTED_BEFORE) & (records.live_time <= stop)
    dam = np.where((records.dam >= 0) & chosen[records.dam], np.cumsum(chosen)[records.dam] - 1, -1)
    return Flock(
        records=records,
        chosen=chosen,
        start=start,
        stop=stop,
        min_age=min_age,
        max_age=window.max_age,
        season=_season_of(home_bred, start) if records.dated else (0.0, 1.0),
        genotypes=genotypes,
        genotype=np.array([genotypes.index(name) for name in records.genotype[chosen]]),
        birth=records.birth[chosen],
        arrived=arrived[chosen],
        watched=watched[chosen],
        left=left[chosen],
        case=is_case[chosen],
        culled=(gone & ~is_case)[chosen],
        test=np.where(gone & ~is_case, records.test, np.nan)[chosen],
        live_test=np.where(in_time, records.live_test, np.nan)[chosen],
        live_time=records.live_time[chosen],
        dam=dam[chosen],
        too_young=int(too_young.sum()),
    )


def share_of_year(moment: float) -> float:
    date = as_date(moment)
    new_year = date.replace(month=1, day=1)
    return (date - new_year).days / (new_year.replace(year=date.year + 1) - new_year).days


def _season_of(births: Floats, start: float) -> tuple[float, float]:
    """That of all births, unless those before the time observed blur it: their dates may be guesses."""
    season, observed = _lambing_season(births), births[births >= start]
    if len(observed) >= _BIRTHS_THAT_SUFFICE and _BLURRED * (own := _lambing_season(observed))[1] < season[1]:
        return own
    return season


def _lambing_season(births: Floats) -> tuple[float, float]:
    """The shortest part of the year with 95% of the births, widened as if the rest were spread evenly too."""
    if len(births) < _FEWEST_BIRTHS:
        return 0.0, 1.0
    shares = np.sort([share_of_year(birth) + _HALF_A_DAY for birth in births])
    count = int(np.ceil(_IN_SEASON * len(shares)))
    lengths = np.append(shares, shares + 1)[count - 1 : count - 1 + len(shares)] - shares
    first = int(np.argmin(lengths))
    length = max(lengths[first] / _IN_SEASON, _SHORTEST_SEASON)
    if length > _LONGEST_SEASON:
        return 0.0, 1.0
    middle = np.mean(np.append(shares, shares + 1)[first : first + count])
    return float((middle - length / 2) % 1), float(length)
