"""Fixed points of a map, stable or not, by Newton's method.

A small model has its Jacobian formed as a matrix. A large one is solved by the Jacobian-free Newton-Krylov
method (Knoll and Keyes 2004), with GMRES.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from epizoo.aliases import Floats
from epizoo.analysis.arnoldi import gmres
from epizoo.analysis.spectrum import as_matrix
from epizoo.analysis.step_map import StepMap


class _Limits(NamedTuple):
    """Steps and residuals are 1-norms, in units of each compartment's total."""

    iterations: int
    exact_residual: float  # ends the search by itself
    converged_step: float  # ends it too, and with a fixed point if the residual is acceptable
    acceptable_residual: float


# A dense iteration is cheap and exact to rounding. A Krylov iteration costs dozens of simulations, so it
# stops at an error well below that of the grid. The values were found by trial.
_DENSE = _Limits(iterations=60, exact_residual=1e-15, converged_step=1e-7, acceptable_residual=1e-7)
_KRYLOV = _Limits(iterations=12, exact_residual=1e-9, converged_step=1e-5, acceptable_residual=1e-3)
# One cycle of GMRES. A long map damps all but a few modes, so this is seldom used up.
_KRYLOV_VECTORS = 40
# The forcing term of an inexact Newton method (Dembo, Eisenstat and Steihaug 1982) is the residual's norm,
# within these bounds: a more exact solve is wasted on the linearisation's own error.
_FORCING_TERMS = 1e-3, 3e-2
# Singular values below this share of the largest are rounding error in a conserved quantity.
_SINGULAR = 1e-12
# A total below this share of its compartments' scale is the trivial root after all.
_TRIVIAL = 1e-6
# The trust region: the factor by which one step may change the total, and by which a whole Krylov search
# may before more simulation is the cheaper way. Both were found by trial.
_LARGEST_FACTOR, _LARGEST_DRIFT = 5.0, 1e3
# A cell that overshoots zero by more than the first share of itself is on its way to a small value, and
# keeps the second share. One that just touches zero belongs there.
_OVERSHOOT, _KEPT_AFTER_OVERSHOOT = 0.01, 0.1


def fixed_point(step_map: StepMap, state: Floats, present: np.ndarray, *, dense: bool) -> Floats | None:
    """A fixed point near `state` at which the cells `present` are not all empty, or None if none is found.

    The trivial root is removed by deflation (Brown and Gearhart 1971; Farrell, Birkisson and Funke 2015):
    the residual is divided by the total of those cells, which changes only the length of each step.
    """
    limits = _DENSE if dense else _KRYLOV
    live, first_total = step_map.live, state[present].sum()
    for _ in range(limits.iterations):
        scales, total = step_map.scales(state), state[present].sum()
        residual = ((step_map(state) - state) / scales)[live]
        if not (np.isfinite(residual).all() and total > 0):
            return None
        if np.abs(residual).sum() < limits.exact_residual:
            return state if total > _TRIVIAL * scales[present].max() else None
        direction, solved = _newton_step(step_map.jacobian(state, scales), residual, dense)
        step = np.zeros_like(state)
        step[live] = direction * scales[live]
        if not np.isfinite(step).all():
            return None
        change = step[present].sum() / total
        # A stalled GMRES gives a short step however far away the root is.
        if solved and max(np.abs(step / scales).sum(), abs(change)) < limits.converged_step:
            acceptable = np.abs(residual).sum() < limits.acceptable_residual
            return np.maximum(state + step, 0) if acceptable else None
        state = _damped(state, step / (1 + change) if change != -1 else step, present)
        if not dense and not 1 / _LARGEST_DRIFT < state[present].sum() / first_total < _LARGEST_DRIFT:
            return None
    return None


def _newton_step(jacobian: LinearOperator, residual: Floats, dense: bool) -> tuple[Floats, bool]:
    """The x with (1 - J) x = residual, with no part along neutral directions; and whether it was found."""
    if dense:
        matrix = np.eye(len(residual)) - as_matrix(jacobian)
        if not np.isfinite(matrix).all():
            return residual * np.nan, False
        return np.linalg.lstsq(matrix, residual, rcond=_SINGULAR)[0].astype(float), True
    operator = LinearOperator(jacobian.shape, lambda x: x - jacobian @ x, dtype=float)
    forcing = float(np.clip(np.abs(residual).sum(), *_FORCING_TERMS))
    return gmres(operator, residual, tolerance=forcing, most=_KRYLOV_VECTORS)


def _damped(state: Floats, step: Floats, present: np.ndarray) -> Floats:
    """`state + step`, shortened to the trust region, and with no cell below zero."""
    change = step[present].sum() / state[present].sum()
    allowed = float(np.clip(change, 1 / _LARGEST_FACTOR - 1, _LARGEST_FACTOR - 1))
    moved = state + step * (allowed / change if change else 1.0)
    return np.where(moved < -_OVERSHOOT * state, _KEPT_AFTER_OVERSHOOT * state, np.maximum(moved, 0))
