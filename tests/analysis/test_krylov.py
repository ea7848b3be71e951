"""Newton's and Arnoldi's methods on linear maps that are made to be hard for them."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from epizoo.analysis.arnoldi import gmres, ritz_pairs
from epizoo.analysis.newton import fixed_point
from epizoo.analysis.spectrum import leading_multipliers
from epizoo.errors import ComputationError


class AffineMap(SimpleNamespace):
    """x -> root + matrix (x - root), with the members of a `StepMap` that Newton's method uses."""

    def __call__(self, state):
        return self.root + self.matrix @ (state - self.root)

    def jacobian(self, state, scales):
        return aslinearoperator(self.matrix)

    def scales(self, state):
        return np.ones_like(state)


def test_gmres_solves_a_system_or_says_that_it_has_not():
    random = np.random.default_rng(0)
    matrix, side = np.eye(200) + random.normal(0, 0.02, (200, 200)), random.normal(size=200)
    found, solved = gmres(aslinearoperator(matrix), side, tolerance=1e-10, most=40)
    assert solved
    assert found == pytest.approx(np.linalg.solve(matrix, side), abs=1e-8)
    assert not gmres(aslinearoperator(matrix), side, tolerance=1e-10, most=3)[1]
    assert np.isnan(gmres(aslinearoperator(matrix * np.nan), side, tolerance=0.1, most=3)[0]).all()


def test_a_stalled_gmres_is_not_convergence():
    """On a cyclic shift, GMRES gains nothing until it has as many vectors as there are cells."""
    one, everywhere = np.eye(100), np.full(100, True)
    slow = AffineMap(matrix=one - 1e-4 * np.roll(one, 1, axis=0), root=1 + one[0], live=everywhere)
    assert fixed_point(slow, np.ones(100), everywhere, dense=False) is None
    assert fixed_point(slow, np.ones(100), everywhere, dense=True) == pytest.approx(slow.root)


def leading_of(first, size):
    """Of a map with the multipliers `first`, and then others from 0.5 down."""
    multipliers = np.append(first, 0.5 * 0.9 ** np.arange(size - len(first)))
    operator = aslinearoperator(sparse.diags(multipliers))
    return leading_multipliers(operator, np.ones(size), dense=False, neutral=1e-6)[0][0]


def neutral_ones(count):
    """Neutral multipliers that differ by enough for Arnoldi's method to find each."""
    return 1 + np.linspace(-9e-7, 9e-7, count)


@pytest.mark.parametrize(("count", "size"), [(3, 200), (30, 200), (100, 3000)])
def test_neutral_multipliers_do_not_hide_the_next(count, size):
    assert leading_of(neutral_ones(count), size) == pytest.approx(0.5, rel=1e-4)


def test_a_multiplier_just_above_one_is_told_from_a_neutral_one():
    assert leading_of([1 + 2e-5, 1], 200) == pytest.approx(1 + 2e-5, abs=1e-6)


def test_stability_is_not_claimed_from_neutral_multipliers_alone(monkeypatch):
    """ARPACK, unlike one basis, tells the neutral ones apart, and so finds nothing else."""
    monkeypatch.setattr("epizoo.analysis.spectrum.ritz_pairs", lambda *_, **__: None)
    with pytest.raises(ComputationError, match="all neutral"):
        leading_of(neutral_ones(100), 3000)


def test_arnoldi_stops_when_it_has_converged_and_gives_up_when_it_has_not():
    multipliers, products = np.append(2, 0.01 * np.linspace(-1, 1, 199)), []
    operator = LinearOperator((200, 200), lambda x: products.append(x) or multipliers * x, dtype=float)
    values, vectors = ritz_pairs(operator, np.ones(200), count=1, tolerance=1e-7, most=30)
    assert values == pytest.approx([2], rel=1e-7)
    assert np.abs(vectors[:, 0]) == pytest.approx(np.eye(200)[0], abs=1e-7)
    assert len(products) < 8
    cycle = aslinearoperator(np.roll(np.eye(200), 1, axis=0))
    assert ritz_pairs(cycle, np.arange(200.0) ** 9, count=1, tolerance=1e-7, most=30) is None
