"""The checked `fit` section: what to estimate, and what the data observe."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from epizoo.model.entries import Range
from epizoo.model.expressions import Expr, Increment, ParameterValue, walk

Noise = Literal["normal", "lognormal", "poisson", "negative_binomial", "binomial"]
SPREADS = {"normal": "sd", "lognormal": "sd_log", "negative_binomial": "size"}


@dataclass(frozen=True)
class Observed:
    """A column of the data, and what the model expects there. `trials` is the column of a binomial's size.

    `spread` is the noise's, if it is known: a number, or the column that holds it. A `cumulative` column is a
    running total, whose differences are observed.
    """

    column: str
    expected: Expr
    noise: Noise
    trials: str | None = None
    spread: float | str | None = None
    cumulative: bool = False

    @property
    def counts_new(self) -> bool:
        """Whether it reads a `new(FLOW)`, so that each row covers an interval."""
        return any(isinstance(node, Increment) for node in walk([self.expected]))

    @property
    def unknown_spread(self) -> str | None:
        """The name under which its spread is estimated, if it is."""
        is_unknown = self.noise in SPREADS and self.spread is None
        return f"{SPREADS[self.noise]}[{self.column}]" if is_unknown else None


@dataclass(frozen=True)
class FitPlan:
    """`priors` are densities, by the key of the free value. They and `derived` read only parameters."""

    free: tuple[Range, ...]
    observed: tuple[Observed, ...]
    priors: Mapping[str, Expr] = field(default_factory=dict)
    derived: Mapping[str, Expr] = field(default_factory=dict)


def free_value(key: str) -> ParameterValue:
    """What stands in a prior for the value that it is of, which may be one entry of a table."""
    return ParameterValue(f"free {key}", ())
