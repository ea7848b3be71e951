"""How a fit is to be made. Checking it needs no JAX, so a mistake is told at once."""

from __future__ import annotations

from dataclasses import dataclass

from epizoo.errors import InputError
from epizoo.model.seeds import checked_seed, is_whole
from epizoo.spelling import spelt

METHODS = ("likelihood", "bayes", "particle")
# Each chain needs some draws in both its halves for R-hat, and a filter a second particle to choose from.
_FEWEST = {"draws": 40, "particles": 2}


@dataclass(frozen=True)
class Method:
    """What is None is chosen by the fit itself."""

    name: str = "likelihood"
    evaluate: bool = False
    seed: int | None = None
    draws: int | None = None
    particles: int | None = None

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise InputError(f"{spelt('method')} must be likelihood, bayes or particle, not {self.name!r}")
        checked_seed(self.seed)
        for option, fewest in _FEWEST.items():
            if (count := getattr(self, option)) is not None and not (is_whole(count) and count >= fewest):
                raise InputError(f"{spelt(option)} must be a whole number, {fewest} or more, not {count!r}")
        if self.particles is not None and self.name != "particle":
            raise InputError(f"{spelt('particles')} needs {spelt('method', 'particle')}")
        if self.draws is not None and (self.evaluate or self.name == "likelihood"):
            raise InputError(
                f"{spelt('draws')} is for a posterior, so it needs {spelt('method', 'bayes')} or particle, "
                f"without {spelt('evaluate', True)}"
            )
