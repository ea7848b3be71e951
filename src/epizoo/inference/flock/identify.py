"""The three levels in order, each as far as the records allow."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from epizoo.files.record_words import UNKNOWN
from epizoo.inference.flock.culling import Culling, estimate_culling
from epizoo.inference.flock.epidemic import Epidemic, estimate_epidemic
from epizoo.inference.flock.forecast import forecast_model
from epizoo.inference.flock.susceptibility import Shares, estimate_shares
from epizoo.inference.flock.window import Flock
from epizoo.language import Source
from epizoo.spelling import spelt

# Level 3 has at least six unknowns, so this is a bare minimum.
_FEWEST_CASES = 5
# A convention: the share of unknown genotypes from which selective typing is warned of.
_MANY_UNKNOWN = 0.1
# In years. The cost grows with the square of the span, and a longer one is most likely a mistyped date.
_LONGEST_RECORDS = 60


@dataclass(frozen=True)
class Identification:
    flock: Flock
    culling: Culling
    shares: Shares | None
    epidemic: Epidemic | None
    warnings: tuple[str, ...]


def identify(
    flock: Flock, level: int, case_word: str, progress: Callable[[str, float], None] | None = None
) -> Identification:
    reached, warnings = level, list(_about_the_records(flock))
    for limit, obstacle in _obstacles(flock, case_word):
        if limit < reached:
            reached = limit
            warnings.append(f"{obstacle}, so the identification stops after level {limit}")
    culling = estimate_culling(flock)
    shares = estimate_shares(flock, culling) if reached >= 2 else None
    epidemic = (
        estimate_epidemic(flock, culling, shares, progress or (lambda *_: None))
        if shares and reached >= 3
        else None
    )
    if epidemic and not epidemic.converged:
        warnings.append("the search at level 3 did not converge, so these may not be the best values")
    return Identification(flock, culling, shares, epidemic, tuple(warnings))


def forecast_of(found: Identification) -> Source | None:
    """A model that starts from the flock as it stands, if level 3 was reached."""
    return forecast_model(found.flock, found.culling, found.epidemic) if found.epidemic else None


def _obstacles(flock: Flock, case_word: str) -> Iterator[tuple[int, str]]:
    typed = flock.records.genotype[flock.chosen] != UNKNOWN
    if not flock.case.any():
        yield 1, f"no animal left with the reason '{case_word}' ({spelt('case')} names another)"
    if not flock.records.typed:
        yield 1, f"there is no column 'genotype' ({spelt('columns', {'genotype': 'NAME'})} names another)"
    elif not (flock.case & typed).any():
        yield 1, "no case has a genotype"
    if not flock.records.dated:
        yield 2, "the records have ages but no dates"
    if flock.case.sum() < _FEWEST_CASES:
        yield 2, f"there are fewer than {_FEWEST_CASES} cases"
    if not 1 <= flock.stop - flock.start <= _LONGEST_RECORDS:
        yield (
            2,
            (
                f"the time observed is not between 1 and {_LONGEST_RECORDS} years "
                f"(see {spelt('start')} and {spelt('stop')})"
            ),
        )


def _about_the_records(flock: Flock) -> Iterator[str]:
    yield from flock.records.account.warnings
    yield from (f"left out as impossible, {line}" for line in flock.records.skipped)
    if flock.too_young:
        yield f"{flock.too_young} animals left younger than {spelt('min_age')}, and are not counted"
    unknown = (flock.records.genotype[flock.chosen] == UNKNOWN).mean()
    if _MANY_UNKNOWN < unknown < 1:
        yield (
            f"{unknown:.0%} of the genotypes are unknown; "
            "if cases were typed more often than others, the estimates are biased"
        )
