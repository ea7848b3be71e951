"""Arnoldi's method, stopped as soon as it has converged.

ARPACK fills its whole basis before it looks. Here each product is a simulation, and a good start needs few.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator

from epizoo.aliases import Floats

# A residual this small beside the product is rounding error: the basis spans an invariant subspace.
_BREAKDOWN = 1e-13


def ritz_pairs(
    operator: LinearOperator, start: Floats, *, count: int, tolerance: float, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The `count` largest eigenvalues, and their vectors as columns; or None after `most` products.

    A small residual says little of an eigenvalue if the operator is far from normal, so each must also have
    stopped moving.
    """
    basis, projection = np.empty((most + 1, len(start))), np.zeros((most + 1, most))
    basis[0], earlier = start / _norm(start), np.full(1, np.inf)
    for size in range(1, most + 1):
        vector = operator @ basis[size - 1]
        length = _norm(vector)
        for _ in range(2):  # Gram-Schmidt twice keeps the basis orthogonal to rounding.
            parts = np.einsum("ij,j", basis[:size], vector)
            vector = vector - np.einsum("i,ij", parts, basis[:size])
            projection[:size, size - 1] += parts
        remainder = projection[size, size - 1] = _norm(vector)
        values, vectors = np.linalg.eig(projection[:size, :size])
        leading = np.argsort(-np.abs(values), kind="stable")[:count]
        moved = np.abs(values[leading, None] - earlier).min(1)
        doubt = np.maximum(moved, remainder * np.abs(vectors[-1, leading]))
        invariant = remainder <= _BREAKDOWN * length
        if size >= count and (invariant or (doubt <= tolerance * np.abs(values[leading])).all()):
            return values[leading], np.einsum("ik,ij->jk", vectors[:, leading], basis[:size])
        if invariant:
            break
        basis[size], earlier = vector / remainder, values
    return None


def _norm(vector: Floats) -> float:
    """Like the products above, without BLAS, whose threads would spin on the cores that the model needs."""
    return float(np.sqrt(np.einsum("i,i", vector, vector)))
