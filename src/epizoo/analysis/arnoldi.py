"""Eigenvalues and linear systems by Arnoldi's process, stopped as soon as it has converged.

ARPACK fills its whole basis before it looks. Here each product is a simulation, and a good start needs few.
SciPy's GMRES passes long vectors to BLAS, whose threads then spin on the cores that the model needs.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator

from epizoo.aliases import Floats

# A residual this small beside the product is rounding error: the basis spans an invariant subspace.
_BREAKDOWN = 1e-13
# The eigenvalues of a large projection cost more than a product, and are found only now and then.
_LOOKED_AT_EACH, _LOOKED_AT_EVERY = 48, 8


def ritz_pairs(
    operator: LinearOperator, start: Floats, *, count: int, tolerance: float, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The `count` largest eigenvalues, and their vectors as columns; or None after `most` products.

    A small residual says little of an eigenvalue if the operator is far from normal, so each must also have
    stopped moving.
    """
    earlier = np.full(1, np.inf)
    for basis, projection, invariant in _process(operator, start, most):
        if len(basis) > _LOOKED_AT_EACH and len(basis) % _LOOKED_AT_EVERY and not invariant:
            continue
        values, vectors = np.linalg.eig(projection[:-1])
        leading = np.argsort(-np.abs(values), kind="stable")[:count]
        moved = np.abs(values[leading, None] - earlier).min(1)
        doubt = np.maximum(moved, projection[-1, -1] * np.abs(vectors[-1, leading]))
        if len(basis) >= count and (invariant or (doubt <= tolerance * np.abs(values[leading])).all()):
            return values[leading], np.einsum("ik,ij->jk", vectors[:, leading], basis)
        earlier = values
    return None


def gmres(
    operator: LinearOperator, right_side: Floats, *, tolerance: float, most: int
) -> tuple[Floats, bool]:
    """The solution with the least residual (Saad and Schultz 1986), and whether that is within `tolerance`.

    The tolerance is relative. The solution is NaN if a product is not finite.
    """
    for basis, projection, invariant in _process(operator, right_side, most):
        if not np.isfinite(projection).all():
            break
        first = np.eye(len(projection))[0]
        weights = np.linalg.lstsq(projection, first, rcond=_BREAKDOWN)[0]
        solved = bool(np.linalg.norm(projection @ weights - first) <= tolerance)
        if solved or invariant or len(basis) == most:
            return _norm(right_side) * np.einsum("i,ij", weights, basis), solved
    return right_side * np.nan, False


def _process(operator: LinearOperator, start: Floats, most: int) -> Iterator[tuple[Floats, Floats, bool]]:
    """After each product: the basis as rows, the Hessenberg matrix, and whether the subspace is invariant."""
    basis, projection = np.empty((most + 1, len(start))), np.zeros((most + 1, most))
    basis[0] = start / _norm(start)
    for size in range(1, most + 1):
        vector = operator @ basis[size - 1]
        length = _norm(vector)
        for _ in range(2):  # Gram-Schmidt twice keeps the basis orthogonal to rounding.
            parts = np.einsum("ij,j", basis[:size], vector)
            vector = vector - np.einsum("i,ij", parts, basis[:size])
            projection[:size, size - 1] += parts
        remainder = projection[size, size - 1] = _norm(vector)
        invariant = remainder <= _BREAKDOWN * length
        yield basis[:size], projection[: size + 1, :size], invariant
        if invariant:
            return
        basis[size] = vector / remainder


def _norm(vector: Floats) -> float:
    return float(np.sqrt(np.einsum("i,i", vector, vector)))
