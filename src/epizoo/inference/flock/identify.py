"""The three levels in order, each as far as the records allow."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from epizoo.inference.flock.culling import Culling, estimate_culling
from epizoo.inference.flock.doubts import about_the_culling, about_the_time_observed
from epizoo.inference.flock.epidemic import Epidemic, estimate_epidemic
from epizoo.inference.flock.forecast import forecast_model
from epizoo.inference.flock.knowledge import Knowledge
from epizoo.inference.flock.susceptibility import Shares, estimate_shares
from epizoo.inference.flock.window import Flock
from epizoo.language import Source
from epizoo.spelling import spelt

# A convention: with fewer cases than this, a warning says that the priors decide much.
_FEW_CASES = 10
# A convention: the share of unknown genotypes from which selective typing is warned of.
_MANY_UNKNOWN = 0.1
# In years. A longer span is most likely a mistyped date.
_LONGEST_RECORDS = 60


@dataclass(frozen=True)
class Identification:
    flock: Flock
    knowledge: Knowledge
    culling: Culling
    shares: Shares | None
    epidemic: Epidemic | None
    warnings: tuple[str, ...]


def identify(
    flock: Flock,
    knowledge: Knowledge,
    level: int,
    case_word: str,
    draws: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Identification:
    warnings, culling = list(_about_the_records(flock)), estimate_culling(flock)
    warnings += [*about_the_time_observed(flock), *about_the_culling(flock, culling)]
    no_shares, no_epidemic = _against_shares(flock, case_word), _against_epidemic(flock)
    shares = estimate_shares(flock, culling) if level >= 2 and not no_shares else None
    epidemic = None
    if level == 3 and not no_epidemic:
        epidemic = estimate_epidemic(flock, knowledge, draws, progress or (lambda *_: None))
        warnings += [f"{no_shares}, so level 2 is left out"] * bool(no_shares)
        warnings += _about_the_epidemic(flock, knowledge, epidemic)
    elif level >= 2 and no_shares:
        warnings.append(f"{no_shares}, so the identification stops after level 1")
    elif level == 3:
        warnings.append(f"{no_epidemic}, so the identification stops after level 2")
    return Identification(flock, knowledge, culling, shares, epidemic, tuple(warnings))


def forecast_of(found: Identification, cull: int) -> Source | None:
    """A model that starts from the flock as it stands, if level 3 was reached."""
    return forecast_model(found.flock, found.culling, found.epidemic, cull) if found.epidemic else None


def _against_shares(flock: Flock, case_word: str) -> str | None:
    if not flock.case.any():
        return f"no animal left with the reason '{case_word}' ({spelt('case')} names another)"
    if not flock.records.typed:
        return f"there is no column 'genotype' ({spelt('columns', {'genotype': 'NAME'})} names another)"
    return None if (flock.case & flock.typed).any() else "no case has a genotype"


def _against_epidemic(flock: Flock) -> str | None:
    if not flock.records.dated:
        return "the records have ages but no dates"
    if not 1 <= flock.stop - flock.start <= _LONGEST_RECORDS:
        return (
            f"the time observed is not between 1 and {_LONGEST_RECORDS} years "
            f"(see {spelt('start')} and {spelt('stop')})"
        )
    return None if flock.typed.any() else "no animal has a genotype"


def _about_the_epidemic(flock: Flock, knowledge: Knowledge, epidemic: Epidemic) -> Iterator[str]:
    if flock.case.sum() < _FEW_CASES:
        yield f"with fewer than {_FEW_CASES} cases, level 3 rests largely on its priors"
    records = flock.records
    if living := int((np.isfinite(records.test) & np.isinf(records.exit)).sum()):
        yield (
            f"{living:,} animals that are still there have a test after death, which is not used; "
            "tests in life go in the columns 'live_test' and 'live_test_date'"
        )
    if outside := int(
        np.isfinite(records.live_test[flock.chosen]).sum() - np.isfinite(flock.live_test).sum()
    ):
        yield (
            f"{outside:,} tests in life are outside the time that their animals were observed, and are not "
            "used"
        )
    if np.isfinite(flock.live_test).any() and not knowledge.live.is_stated:
        yield (
            "the tests in life are taken to be exact, which few are; "
            f"give {spelt('live_sensitivity')} and {spelt('live_specificity')}"
        )
    if not (mixing := epidemic.mixing).converged:
        yield (
            f"the chains of level 3 have not mixed (R-hat {mixing.r_hat:.2f}, {mixing.size:.0f} effective "
            f"draws), so the intervals are rough; try {spelt('draws', 4 * mixing.draws)}, or give "
            f"{spelt('incubation')}"
        )


def _about_the_records(flock: Flock) -> Iterator[str]:
    yield from flock.records.account.warnings
    yield from (f"left out as impossible, {line}" for line in flock.records.skipped)
    if flock.too_young:
        yield f"{flock.too_young} animals left younger than {spelt('min_age')}, and are not counted"
    unknown = 1 - flock.typed.mean()
    if _MANY_UNKNOWN < unknown < 1:
        yield (
            f"{unknown:.0%} of the genotypes are unknown; "
            "if cases were typed more often than others, the shares of level 2 are biased"
        )
    if flock.max_age and (older := int((flock.ages[1] > flock.max_age + 1).sum())):
        yield f"{older:,} animals lived over a year beyond {spelt('max_age')}"
