"""The leading multipliers of a map, as rates per unit of time: for a period's map, Floquet exponents.

Large maps use Arnoldi's method; and if one basis is not enough, the implicit restarts of ARPACK (Lehoucq,
Sorensen and Yang 1998).
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from epizoo.aliases import Floats
from epizoo.analysis.arnoldi import ritz_pairs
from epizoo.analysis.long_term import LongTermModel
from epizoo.analysis.step_map import StepMap
from epizoo.errors import ComputationError
from epizoo.spelling import spelt

# Arnoldi's basis has this many vectors for each eigenvalue wanted, and three more: well above ARPACK's
# minimum of two, since a restart costs more simulations than a wider basis does.
_BASIS_PER_EIGENVALUE = 6
# Before any restart, it may have more: a brief, late infectious period gives about as many modes of nearly
# one size as its clock has cells. Their memory is touched only if they are needed, and has a limit in values.
_SPARE_VECTORS, _SPARE_VALUES = (24, 400), 5e7
# Up to this size, forming the matrix takes no more products than one Arnoldi basis.
_TOO_FEW_FOR_ARNOLDI = 24
# Bounds the time that a search which will not converge can take.
_RESTARTS = 25
# The multipliers asked for: a complex pair and one more; then more, if those were all neutral.
_COUNTS = 3, 12
# If even those were, the matrix is formed, up to this size. It then takes 32 MB.
_LARGEST_MATRIX = 2000
# Arnoldi's tolerance. The first is well below the grid's error. A multiplier that it cannot tell from 1 is
# found again to the second, and is neutral if it still cannot be told from 1.
TOLERANCE, _NEUTRAL = 1e-4, 1e-6
# With the whole spectrum, a neutral multiplier is off by rounding alone, which adds up over the steps.
_NEUTRAL_PER_STEP_IF_DENSE = 1e-12
# A multiplier this small is the rounding error of zero, and has no rate.
_VANISHING = 1e-12
# Nor can one be trusted that is this much smaller than the largest.
_BESIDE_THE_LARGEST = 1e-6
# A rate this small beside the fastest is that of a conserved total.
_NEUTRAL_RATE = 1e-13
MOST_RATES = 6
# Gives empty cells a part in the starting vector, so that an invasion of them is not missed.
_START_IF_EMPTY = 1e-6


def as_matrix(operator: LinearOperator) -> Floats:
    return np.column_stack([operator @ unit for unit in np.eye(operator.shape[0])])


def eigenpairs(
    operator: LinearOperator, start: Floats, *, dense: bool, count: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """At least `count` eigenvalues, those of the largest modulus first, and their vectors as columns."""
    basis = _BASIS_PER_EIGENVALUE * count + 3
    spare = int(np.clip(_SPARE_VALUES / operator.shape[0], *_SPARE_VECTORS))
    try:
        if dense or operator.shape[0] <= max(basis, _TOO_FEW_FOR_ARNOLDI):
            values, vectors = np.linalg.eig(as_matrix(operator))
        else:
            values, vectors = ritz_pairs(
                operator, start, count=count, tolerance=tolerance, most=basis + spare
            ) or eigs(operator, count, v0=start, ncv=basis, tol=tolerance, maxiter=_RESTARTS)
    except (ArpackError, np.linalg.LinAlgError) as error:
        raise ComputationError(
            "the search for a leading eigenvalue did not converge, since many modes grow or fade at nearly "
            f"one rate. A longer {spelt('step')} leaves fewer"
        ) from error
    order = np.argsort(-np.abs(values), kind="stable")
    return values[order], vectors[:, order]


def leading_multipliers(
    jacobian: LinearOperator, start: Floats, *, dense: bool, neutral: float
) -> list[tuple[complex, np.ndarray]]:
    """The largest multipliers that are not within `neutral` of 1 and do not vanish, with their vectors."""
    size = jacobian.shape[0]
    for count in (*_COUNTS, size) if size <= _LARGEST_MATRIX else _COUNTS:
        values, vectors = eigenpairs(jacobian, start, dense=dense, count=count, tolerance=TOLERANCE)
        if len(values) < size and (np.abs(values - 1) <= TOLERANCE).any():
            values, vectors = eigenpairs(jacobian, start, dense=dense, count=count, tolerance=neutral)
        moving = [
            (value, vector)
            for value, vector in zip(values, vectors.T, strict=True)
            if abs(value - 1) > neutral
        ]
        if moving or len(values) == size:
            least = max(_VANISHING, _BESIDE_THE_LARGEST * abs(moving[0][0]) if moving else 0)
            return [pair for pair in moving[:MOST_RATES] if abs(pair[0]) > least]
    raise ComputationError(
        f"the stability of an equilibrium is unknown: its {_COUNTS[-1]} leading multipliers are all neutral"
    )


def leading_rates(step_map: StepMap, state: Floats, long_term: LongTermModel) -> tuple[complex, ...]:
    """The growth rates of the slowest perturbations of the fixed point `state`, conserved quantities apart.

    They go by falling real part, and of a conjugate pair the upper comes first.
    """
    scales = step_map.scales(state)
    if long_term.has_jacobian:
        live = step_map.live
        matrix = (step_map.dynamics.jacobian(state) * scales / scales[:, None])[np.ix_(live, live)]
        rates = np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.zeros(0)
        return _in_order(rates[np.abs(rates) > _NEUTRAL_RATE * np.abs(rates).max(initial=0)].tolist())
    # Unprojected, it has a nilpotent part, which turns rounding errors into multipliers of their square root.
    jacobian = step_map.jacobian(state, scales) @ step_map.conserving(state, scales)
    start = np.random.default_rng(0).normal(size=len(state)) * (state / scales + _START_IF_EMPTY)
    # A perturbation of the form (J - 1) v changes no conserved quantity.
    start = jacobian @ start[step_map.live] - start[step_map.live]
    exact = long_term.small and not long_term.grid.adaptive
    neutral = _NEUTRAL_PER_STEP_IF_DENSE * step_map.steps if exact else _NEUTRAL

    def rates_of(multiplier: complex, vector: np.ndarray) -> list[complex]:
        rate = cmath.log(multiplier) / step_map.duration
        if long_term.period is None and step_map.steps > long_term.cycle:
            # Over a long map, a frequency is aliased: known only up to whole turns. A short map counts them.
            short = step_map.over(long_term.cycle)
            briefly = short.jacobian(state, scales)
            phase = cmath.phase(np.vdot(vector, briefly @ vector.real + 1j * (briefly @ vector.imag)))
            turn = 2 * math.pi / step_map.duration
            rate += 1j * turn * round((phase / short.duration - rate.imag) / turn)
        return [rate, rate.conjugate()] if multiplier.imag else [rate]

    leading = leading_multipliers(jacobian, start, dense=long_term.small, neutral=neutral)
    # Arnoldi's method may have cut a pair in two.
    pairs = {(value.real, abs(value.imag)): (value, vector) for value, vector in leading}
    return _in_order([rate for pair in pairs.values() for rate in rates_of(*pair)])


def _in_order(rates: Iterable[complex]) -> tuple[complex, ...]:
    return tuple(sorted(map(complex, rates), key=lambda rate: (-rate.real, -rate.imag))[:MOST_RATES])
