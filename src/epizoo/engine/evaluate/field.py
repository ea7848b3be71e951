"""Large arrays kept as sums of products, so that a step passes over each of them as few times as it can.

Within a step, a compartment is its stored counts times survival shares, plus arrivals times an entry
distribution. Those factors vary on few axes. Kept apart, they can be pulled out of a sum: the half step,
the rates and the flows' counts then all share one contraction of the stored array, and the array itself is
rewritten once, at the end. Small arrays gain nothing from this, and are multiplied out at once.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from functools import cached_property, partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.engine.xla import materialised

Term = tuple[Array, ...]

# Up to this many cells, a pass over the array costs no more than the extra operations that would save it.
_ALWAYS_DENSE = 1024
_MAX_TERMS = 12
# A shorter sum costs less as a loop than the call of a matrix product does.
_LONG_SUM = 32


class Algebra:
    """Makes fields, and remembers their contractions. One serves one trace: it holds traced arrays."""

    def __init__(self, sizes: Sequence[int], largest: int) -> None:
        self.sizes = tuple(sizes)
        self._dense_limit = max(_ALWAYS_DENSE, largest // 8)
        self._contractions: dict[tuple[int, ...], tuple[Term, Array]] = {}
        self._slices: list[Array] = []
        # Arrays of which only the derivatives need be summed.
        self.zeros: list[Array] = []

    def of(self, array: Array | float) -> Field:
        values = jnp.asarray(array)
        return Field(self, ((values if values.ndim else values.reshape((1,) * len(self.sizes)),),))

    @property
    def zero(self) -> Field:
        return Field(self, ())

    def total(self, fields: Iterable[Field]) -> Field:
        return reduce(operator.add, fields, self.zero)

    def is_small(self, factors: Iterable[Array]) -> bool:
        shape = _shape(factors)
        return math.prod(shape) <= self._dense_limit or sum(size > 1 for size in shape) <= 1

    def contract(self, factors: Term, dim: int) -> Array:
        """The sum over `dim` of the product of `factors`, computed once for each set of arrays."""
        key = (dim, *sorted(map(id, factors)))
        if key not in self._contractions:
            total, is_zero = _contract(factors, dim), any(id(each) in key[1:] for each in self.zeros)
            # The factors are stored too, so that their ids stay taken.
            self._contractions[key] = factors, known_zero(total) if is_zero else total
        return self._contractions[key][1]

    def sliced(self, factor: Array, dim: int, index: Array | int) -> Array:
        if factor.shape[dim] == 1:
            return factor
        part = lax.dynamic_slice_in_dim(factor, index, 1, dim, allow_negative_indices=False)
        if not self.is_small([factor]):
            self._slices.append(part := materialised(part))
        return part

    def to_store(self, field: Field) -> Array:
        """`field.dense` in one pass, with as few operations on each cell as can be.

        XLA overwrites an array in place only if the result depends on all that reads it, and else makes a
        copy. So the result is made to wait for the slices.
        """
        factors = [factor for term in field.terms for factor in term]
        if len(factors) == 1 or self.is_small(factors):
            return field.dense
        wait = lax.stop_gradient(0.0 * sum(part.ravel()[0] for part in self._slices))
        return reduce(operator.add, (_product(self._gathered(term)) for term in field.terms)) + wait

    def _gathered(self, term: Term) -> list[Array]:
        """The factors of `term`, with the small ones multiplied where that stays small."""
        small = sorted((each for each in term if self.is_small([each])), key=lambda each: -each.size)
        hosts: list[Array] = []
        for factor in small:
            if fits := [i for i, host in enumerate(hosts) if _shape([host, factor]) == host.shape]:
                # One that is the same along a row, if any: a reverse derivative then sums along rows.
                hosts[min(fits, key=lambda i: hosts[i].shape[-1])] *= factor
            else:
                hosts.append(factor)
        return [*(each for each in term if not self.is_small([each])), *map(materialised, hosts)]


class Field:
    """A value in every cell: the sum over `terms` of the product of each term's factors."""

    def __init__(self, algebra: Algebra, terms: tuple[Term, ...]) -> None:
        self.algebra = algebra
        self.terms = terms

    @cached_property
    def dense(self) -> Array:
        if not self.terms:
            return jnp.zeros((1,) * len(self.algebra.sizes))
        return reduce(operator.add, map(_product, self.terms))

    def __mul__(self, other: Field | Array | float) -> Field:
        other = other if isinstance(other, Field) else self.algebra.of(other)
        left, right = self.terms, other.terms
        if len(left) > 1 and len(right) > 1:
            left, right = ((self.dense,),), ((other.dense,),)
        return self._tidied([(*first, *second) for first in left for second in right])

    def __add__(self, other: Field) -> Field:
        if not (self.terms and other.terms):
            return self if self.terms else other
        terms = list(self.terms)
        for term in other.terms:
            for position, existing in enumerate(terms):
                if (merged := self._merged(existing, term)) is not None:
                    terms[position] = merged
                    break
            else:
                terms.append(term)
        return self._tidied(terms)

    def __sub__(self, other: Field) -> Field:
        return self + other * -1.0

    def sum(self, dims: Iterable[int]) -> Field:
        """The sum over `dims`, which stay as dimensions of size 1."""
        order = sorted(dims, reverse=True)
        if not order:
            return self
        return self.algebra.total(self._tidied([self._summed(term, order)]) for term in self.terms)

    def take(self, dim: int, index: Array | int) -> Field:
        """The slice at `index` of `dim`."""
        sliced = partial(self.algebra.sliced, dim=dim, index=index)
        return self._tidied([tuple(map(sliced, term)) for term in self.terms])

    def settled(self) -> Field:
        """The same field, with a hint to keep it in memory if it is small."""
        if len(self.terms) == 1 and len(self.terms[0]) == 1 and self.algebra.is_small(self.terms[0]):
            return self.algebra.of(materialised(self.dense))
        return self

    def swapped(self, first: int, second: int) -> Field:
        return self.algebra.of(jnp.swapaxes(self.dense, first, second))

    def _summed(self, term: Term, dims: list[int]) -> Term:
        for position, dim in enumerate(dims):
            if self.algebra.is_small(term):
                array, rest = _product(term), dims[position:]
                repeats = math.prod(self.algebra.sizes[d] for d in rest if array.shape[d] == 1)
                summed = _summed_over(array, rest)
                return (summed if repeats == 1 else summed * repeats,)
            varying = tuple(factor for factor in term if factor.shape[dim] > 1)
            others = tuple(factor for factor in term if factor.shape[dim] == 1)
            if varying:
                term = (*others, self.algebra.contract(varying, dim))
            else:
                term = (*others, self.algebra.of(float(self.algebra.sizes[dim])).dense)
        return term

    def _merged(self, first: Term, second: Term) -> Term | None:
        """`a x + a y` as `a (x + y)`, if `x + y` is small."""
        shared, only_second = [], list(second)
        only_first = []
        for factor in first:
            twin = next((i for i, other in enumerate(only_second) if other is factor), None)
            if twin is None:
                only_first.append(factor)
            else:
                shared.append(only_second.pop(twin))
        if not (only_first and only_second and self.algebra.is_small([*only_first, *only_second])):
            return None
        return (*shared, _product(only_first) + _product(only_second))

    def _tidied(self, terms: list[Term]) -> Field:
        field = Field(self.algebra, tuple(terms))
        if terms and (len(terms) > _MAX_TERMS or self.algebra.is_small(f for term in terms for f in term)):
            return self.algebra.of(field.dense)
        return field


@jax.custom_jvp
def known_zero(array: Array) -> Array:
    """For an `array` that the caller knows to be 0: only its derivative is computed."""
    return jnp.zeros_like(array)


known_zero.defjvp(lambda primals, tangents: (known_zero(*primals), tangents[0]))


def _shape(factors: Iterable[Array]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(factor.shape for factor in factors))


def _product(factors: Sequence[Array]) -> Array:
    """The product, with each factor folded into the smallest one that varies on all its axes."""
    pending = sorted(factors, key=lambda factor: factor.size)
    while len(pending) > 1:
        first = pending.pop(0)
        host = next((i for i, f in enumerate(pending) if _shape([first, f]) == f.shape), len(pending) - 1)
        pending[host] = pending[host] * first
    return pending[0]


def _contract(factors: Term, dim: int) -> Array:
    """A sum of products as a matrix product, which XLA runs several times as fast as a reduction."""
    *rest, largest = sorted(factors, key=lambda factor: factor.size)
    weights = (
        _product(rest) if rest else jnp.ones([n if d == dim else 1 for d, n in enumerate(largest.shape)])
    )
    shape = [1 if d == dim else size for d, size in enumerate(_shape([largest, weights]))]
    first, second = ([d for d, size in enumerate(each.shape) if size > 1] for each in (largest, weights))
    kept = [d for d, size in enumerate(shape) if size > 1]
    return jnp.einsum(largest.squeeze(), first, weights.squeeze(), second, kept).reshape(shape)


def _summed_over(array: Array, dims: Sequence[int]) -> Array:
    """As `_contract`, over several dimensions."""
    along = [d for d in sorted(dims) if array.shape[d] > 1]
    lengths = [array.shape[d] for d in along]
    if math.prod(lengths) < _LONG_SUM:
        return array.sum(dims, keepdims=True)
    kept = [1 if d in along else size for d, size in enumerate(array.shape)]
    return jnp.tensordot(array, jnp.ones(lengths), (along, list(range(len(along))))).reshape(kept)
