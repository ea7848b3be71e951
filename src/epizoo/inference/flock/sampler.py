"""The posterior of one outbreak, by data augmentation (Gibson and Renshaw 1998; O'Neill and Roberts 1999)."""

from __future__ import annotations

import ctypes
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from epizoo.aliases import Floats
from epizoo.inference.flock.histories import Histories
from epizoo.inference.flock.priors import Priors
from epizoo.inference.flock.state import CLEAN, COUNTS, FIRST_SLOT, NODES, SCATTER, TYPICAL, Chain
from epizoo.stochastic.machine_code import loaded
from epizoo.threads import on_all_cores

# Four chains from scattered starts show whether they agree (Vehtari and others 2021).
CHAINS = 4
# The stages of the warm-up: their sweeps, the gain with which they tune the lattices, and a scatter of
# incubation times that they hold. Where infection is seasonal, a narrow scatter has a false peak at each
# whole year from the true incubation, and a wide one merges them.
_WARM_UP = ((100, 0.3, 0.5), (100, 0.2, 0.35), (200, 0.1, None), (400, 0.05, None))
# After each stage a history is proposed as often as it was visited. This share of the proposals follows the
# contact alone, so that every possible history is reached.
_BLIND_SHARE = 0.05
# The first spacing of each lattice, on the scale of logarithms. The warm-up soon changes it.
_FIRST_STEP = 0.1
# Sweeps are correlated over some tens, so little is lost by keeping one in this many.
_THINNING = 10
# The animals moved in one call, which then takes some 0.1 s, so that Ctrl-C is felt.
_MOVES_IN_A_CALL = 1_000_000
# In years: the times to onset by which the infected are classed.
AHEAD = np.append(np.arange(1, 12) / 4, [3, 3.5, 4, 5, 6, 8, 11])
# Any number would do: the same records are to give the same result.
_SEED = 2005

_ENTRY = """\
# {digest}
from epizoo.inference.flock.kernel import sweeps
from epizoo.stochastic.kernel.memory import entry


@entry(sweeps.SIGNATURE)
def advance(chain, count):
    sweeps.advance(chain, count)
"""


@cache
def _kernel() -> Callable[[int, int], None]:
    here = Path(__file__).parent
    sources = b"".join(path.read_bytes() for path in [here / "state.py", *sorted(here.glob("kernel/*.py"))])
    module = loaded(_ENTRY.format(digest=hashlib.sha256(sources).hexdigest()))
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(module.advance.address)


@dataclass(frozen=True)
class Sample:
    """`draws` go by chain and draw, and `state.py` says what a draw holds. The rest are posterior means.

    `living` is by animal, genotype and whether infected. `onsets` is an animal's chance of being infected and
    of falling ill, if it is not culled, by each time `AHEAD`. `cases` are those expected by year and
    genotype.
    """

    draws: Floats
    living: Floats
    onsets: Floats
    cases: Floats


class Sampler:
    def __init__(self, histories: Histories, priors: Priors) -> None:
        self._histories, self._priors = histories, priors
        self._records = histories.records()
        self.chains = [self._chain(np.random.default_rng([_SEED, number])) for number in range(CHAINS)]
        self._propose(1.0 * np.isfinite(histories.fixed))
        self._rounds: list[Floats] = []

    def _chain(self, random: np.random.Generator) -> Chain:
        histories, records, flock = self._histories, self._records, self._histories.flock
        animals, genotypes, slots = (records[name] for name in ("animals", "genotypes", "slots"))
        values = self._priors.start(random)
        # None is infected that need not be, and the others were so about one incubation before they left.
        merit = np.where(histories.infected, -np.abs(histories.elapsed - np.exp(values[TYPICAL])), 1.0)
        merit -= histories.option < FIRST_SLOT
        merit += np.where(histories.startable, random.uniform(0, 0.5, len(merit)), -np.inf)
        option = histories.option[np.lexsort((merit, histories.owner))[histories.starts[1:] - 1]]
        genotype = np.where(flock.typed, flock.genotype, random.choice(flock.genotype[flock.typed], animals))
        arrival_logs = np.zeros((CLEAN + 1, genotypes, 3))
        arrival_logs[CLEAN, :, :FIRST_SLOT] = -np.inf
        sizes = {
            **dict.fromkeys(("beta", "exposure", "urn", "growth", "log_growth", "listed_next"), genotypes),
            **dict.fromkeys(("listed_elapsed", "listed_age", "listed_case"), animals),
            **dict.fromkeys(("log_survival", "log_remainder"), NODES),
            "uptake": slots,
            "listed_starts": genotypes + 1,
            "visits": len(histories.owner),
            "living": 2 * animals * genotypes,
            "expected": (len(flock.years) - 1) * genotypes,
            "onsets": animals * len(AHEAD),
        }
        return Chain(
            **records,
            **self._priors.fields(),
            **histories.state(records, genotype, option),
            **{name: np.zeros(size) for name, size in sizes.items()},
            random=random.integers(2**64, size=4, dtype=np.uint64),
            values=values,
            arrival_logs=arrival_logs,
            steps=np.full(2 * len(values), _FIRST_STEP),
            periods=len(flock.years) - 1,
            years=flock.years - flock.start,
            horizons=len(AHEAD),
            ahead=AHEAD,
        )

    def _propose(self, visits: Floats) -> None:
        histories = self._histories

        def shares(weights: Floats) -> Floats:
            return weights / np.add.reduceat(weights, histories.starts[:-1])[histories.owner]

        blind = shares(np.minimum(np.exp(histories.fixed), histories.contact.max()))
        chances = (1 - _BLIND_SHARE) * shares(visits) + _BLIND_SHARE * blind
        cumulative = np.cumsum(chances)
        cumulative -= (cumulative - chances)[histories.starts[:-1]][histories.owner]
        weight = histories.fixed - np.log(np.where(chances > 0, chances, 1))
        for chain in self.chains:
            chain.update(proposal=cumulative, weight=weight)

    def _advance(self, sweeps: int, progress: Callable[[float], None]) -> None:
        advance, most = _kernel(), max(_MOVES_IN_A_CALL // len(self._histories.never), 1)
        for done in range(0, sweeps, most):
            progress(done / sweeps)
            on_all_cores([partial(advance, chain.address, min(most, sweeps - done)) for chain in self.chains])

    def warm_up(self, progress: Callable[[float], None] = lambda _: None) -> None:
        for stage, (sweeps, gain, scatter) in enumerate(_WARM_UP):
            for chain in self.chains:
                if scatter:
                    chain.values[SCATTER], chain.steps[SCATTER] = np.log(scatter), 0
                else:
                    chain.steps[SCATTER] = chain.steps[SCATTER] or _FIRST_STEP
                chain.update(tuning=gain, visits=np.zeros(len(self._histories.owner)))
            self._advance(sweeps, lambda _: None)
            progress((stage + 1) / len(_WARM_UP))
            self._propose(np.sum([chain.visits for chain in self.chains], 0))
        for chain in self.chains:
            chain.update(tuning=0.0, sweeps=0, thinning=_THINNING)

    def extend(self, count: int, progress: Callable[[float], None] = lambda _: None) -> Sample:
        """Makes `count` more draws in each chain, and gives the sample of all so far."""
        records, width = self._records, self._priors.layout.size + COUNTS + self._records["slots"]
        for chain in self.chains:
            chain.update(kept=0, draws=np.zeros(count * width))
        self._advance(count * _THINNING, progress)
        self._rounds.append(np.reshape([chain.draws for chain in self.chains], (CHAINS, -1, width)))
        draws = np.concatenate(self._rounds, 1)

        def mean(name: str, *shape: int) -> Floats:
            return np.mean([getattr(chain, name) for chain in self.chains], 0).reshape(shape) / draws.shape[1]

        return Sample(
            draws,
            mean("living", -1, records["genotypes"], 2) / _THINNING,
            mean("onsets", -1, len(AHEAD)),
            mean("expected", -1, records["genotypes"]),
        )
