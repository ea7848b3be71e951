"""What a caller asks of runs and studies. Checking it needs no JAX, so a mistake is told at once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.language import Source
from epizoo.language.changes import Value
from epizoo.language.text.diagnostics import suggest
from epizoo.model.definition import Definition
from epizoo.model.seeds import checked_seed, is_whole
from epizoo.model.times import output_times
from epizoo.spelling import spelt

_METHODS = ("sobol", "morris", "local")


@dataclass(frozen=True)
class Schedule:
    """The output times as they were given. A date among them has a value of `t` only in a model."""

    times: tuple[Value, ...] | None = None
    every: Value | None = None

    @classmethod
    def read(cls, times: Iterable[Value] | Value | None, every: Value | None) -> Schedule:
        if times is None:
            return cls(None, every)
        if every is not None:
            raise InputError(f"give either {spelt('times')} or {spelt('every')}, not both")
        return cls((times,) if isinstance(times, str) or not isinstance(times, Iterable) else tuple(times))

    def times_in(self, source: Source) -> Floats:
        times = None if self.times is None else [source.constant(t, spelt("times")) for t in self.times]
        every = None if self.every is None else source.constant(self.every, spelt("every"))
        return output_times(source.definition, times, every)


@dataclass(frozen=True)
class Outputs:
    """What a run reports, when, and how accurately."""

    schedule: Schedule
    tol: float | None
    error: bool
    breakdowns: bool

    def __post_init__(self) -> None:
        if self.tol is None:
            return
        if not isinstance(self.tol, numbers.Real) or not (math.isfinite(self.tol) and self.tol > 0):
            raise InputError(f"{spelt('tol')} must be a positive number, such as 1e-3, not {self.tol!r}")
        if not self.error:
            raise InputError(
                f"{spelt('tol')} needs the error estimate, so it cannot go with {spelt('error', False)}"
            )


@dataclass(frozen=True)
class Chance:
    """Runs with whole animals: how many, from which seed, and by which method, or None for the best."""

    runs: int
    seed: int
    method: str | None

    @classmethod
    def read(cls, runs: int, seed: int | None, method: str | None) -> Chance:
        """Without a seed, one is drawn."""
        from epizoo.stochastic import METHODS

        if not is_whole(runs) or runs < 1:
            raise InputError(f"{spelt('runs')} must be a whole number, 1 or more, not {runs!r}")
        if method is not None and method not in METHODS:
            raise InputError(f"{spelt('method')} must be {' or '.join(METHODS)}, not {method!r}")
        return cls(int(runs), checked_seed(seed), method)

    @classmethod
    def if_asked(
        cls, runs: int | None, seed: int | None, method: str | None, **others: object
    ) -> Chance | None:
        """For a study that is of expected values unless it has `runs`, which the `others` need too."""
        if runs is not None:
            return cls.read(runs, seed, method)
        for name, value in {"seed": seed, "method": method, **others}.items():
            if value is not None:
                raise InputError(f"{spelt(name)} is for runs with whole animals, so it needs {spelt('runs')}")
        return None


@dataclass(frozen=True)
class Watched:
    """The series by which scenarios are compared, and the `level` under which `prevalence` should fall.

    By default, cases are new infections, and prevalence is the output of that name, or else the share of
    the hosts that are infected.
    """

    cases: str | None
    prevalence: str | None
    level: float

    def check(self, model: Definition) -> None:
        _check_series("cases", self.cases, model.series)
        _check_series("prevalence", self.prevalence, model.series)


@dataclass(frozen=True)
class Design:
    """A sensitivity analysis: the result that it is `of`, and how parameter values are drawn."""

    of: str
    method: str
    samples: int | None
    seed: int

    def check(self, model: Definition) -> None:
        has_r0 = any(flow.infects for flow in model.flows.values())
        _check_series("of", self.of, [*model.series, *["R0"] * has_r0])
        if self.method not in _METHODS:
            raise InputError(f"{spelt('method')} must be sobol, morris or local, not {self.method!r}")
        if self.seed < 0:
            raise InputError(f"{spelt('seed')} cannot be negative, but is {self.seed}")


def _check_series(option: str, name: str | None, names: Sequence[str]) -> None:
    if name is not None and name not in names:
        raise InputError(
            f"{spelt(option)}: the model has no series '{name}'\n  help: {suggest(name, names, 'series')}"
        )
