"""What a stepper does: it cuts a run into legs, and advances a state along one. `march` does the rest."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from epizoo.aliases import Floats
from epizoo.engine.evaluate.inputs import Coefficients, Inputs
from epizoo.engine.runtime import Compiled
from epizoo.engine.steppers.loops import chosen
from epizoo.engine.steppers.state import State
from epizoo.engine.steppers.system import System
from epizoo.model.grid import Grid

Report = TypeVar("Report")
Stocks = dict[str, Array]


class Legs(NamedTuple):
    """Stretches of a run, each from `first` to `last` in its stepper's own measure, and ending at `time`.

    The first leg of a run is `fresh`: events at its very beginning are still to come. The state at the end
    of a leg is `carried` into the next one, unless the leg only went to the side for an output time. One that
    ends at an output time is `marked`, and `new` counts from there.
    """

    first: ArrayLike
    last: ArrayLike
    time: ArrayLike
    fresh: ArrayLike
    carried: ArrayLike
    marked: ArrayLike = False

    @property
    def size(self) -> int:
        return np.size(self.first)

    def padded(self, size: int) -> Legs:
        """With legs of no length added, so that a compiled program sees one shape whatever the run."""
        idle = Legs(first=0, last=0.0, time=np.asarray(self.time)[0], fresh=False, carried=False)
        return Legs(
            *(
                np.append(np.asarray(column), np.full(size - self.size, fill))
                for column, fill in zip(self, idle, strict=True)
            )
        )


class Stepper(Protocol):
    """A method of moving a system through time. It holds the model's structure, and none of its values."""

    @property
    def system(self) -> System: ...

    @property
    def bound(self) -> int | None:
        """The room in its loops, which shapes its program, if it is `reversible`."""

    @property
    def reversible(self) -> bool:
        """Whether every loop has a known length, as reverse-mode derivatives demand."""

    def plan(self, grid: Grid, times: Floats, longest: int | None = None) -> tuple[Legs, list[int]]:
        """Legs that reach the increasing `times`, and the leg that reaches each.

        There are at most two for each time and one more, unless they are cut to `longest` steps each.
        """

    def advance(self, coefficients: Coefficients, state: State, leg: Legs) -> State:
        """The state at the end of one leg, events included. It is NaN if a rate goes wrong."""

    def push(
        self,
        coefficients: Coefficients,
        state: State,
        direction: Stocks,
        leg: Legs,
        empty: tuple[str, ...] = (),
    ) -> tuple[State, Stocks]:
        """As `advance`, with the derivative of the stocks along `direction`.

        The caller knows that some compartments are `empty` all the way, which may save work.
        """

    def as_reported(self, coefficients: Coefficients, state: State, leg: Legs) -> State:
        """The state that is shown at the end of a leg. The run does not go on from it."""

    def for_reverse_mode(self, inputs: Inputs, legs: Legs) -> Stepper:
        """A `reversible` stepper for these legs, and for values not far from `inputs`."""


def planned(rows: list[Legs], reaching: list[int]) -> tuple[Legs, list[int]]:
    """What `plan` gives, from single legs."""
    legs = Legs(*map(np.array, zip(*rows, strict=True)))
    return legs._replace(marked=np.isin(np.arange(legs.size), reaching)), reaching


def most_steps(stepper: Stepper, inputs: Inputs, legs: Legs) -> int:
    """The most that `stepper` counts as taken in any one of `legs`."""

    def taken(inputs: Inputs) -> Array:
        start = stepper.system.start(inputs)
        return march(stepper, start.coefficients, start.state, legs, lambda _, state, *__: state.pace.taken)[
            1
        ]

    return int(np.diff(np.asarray(Compiled(taken)(inputs)), prepend=0).max())


def march(
    stepper: Stepper,
    coefficients: Coefficients,
    state: State,
    legs: Legs,
    report: Callable[[Coefficients, State, Array, Array], Report],
    *,
    straight: bool = False,
) -> tuple[State, Report]:
    """The state after all `legs`, and the `report` of the state, position and time at the end of each.

    If no leg goes to the side, the way is `straight`, and needs no copy of the state to come back to.
    """

    def one_leg(state: State, leg: Legs) -> tuple[State, Report]:
        reached = stepper.advance(coefficients, state, leg)
        following = reached if straight else chosen(jnp.asarray(leg.carried), reached, state)
        following = following._replace(shortfalls=reached.shortfalls, fault=reached.fault)
        shown = stepper.as_reported(coefficients, reached, leg)
        marks = chosen(jnp.asarray(leg.marked), stepper.system.marks_at(shown), state.marks)
        return following._replace(marks=marks), report(
            coefficients, shown, jnp.asarray(leg.last), jnp.asarray(leg.time)
        )

    return lax.scan(
        jax.checkpoint(one_leg, prevent_cse=False) if stepper.reversible else one_leg, state, legs
    )
