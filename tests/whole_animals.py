"""What the tests of the stochastic back end share."""

import numpy as np
from scipy import stats
from support import source_of

from epizoo.stochastic import Simulator


def simulator_of(source, method=None, **changes):
    source = source_of(source) if isinstance(source, str) else source
    return Simulator(source.changed(**changes).definition, method)


def runs_of(source, runs, times=None, *, seed=1, method=None, **changes):
    """Each series by run and time; or by run alone, at the stop."""
    simulator = simulator_of(source, method, **changes)
    at = np.array([simulator.model.time.stop] if times is None else times, float)
    values = simulator.run(seed, range(runs), at).values
    values = values[:, 0] if times is None else values
    return dict(zip(simulator.model.series, np.moveaxis(values, -1, 0), strict=True))


def assert_mean(sample, expected, slack=0.0):
    """Within four standard errors, which a right sample misses one time in 16,000."""
    error = np.std(sample, axis=0) / np.sqrt(len(sample))
    assert np.all(np.abs(np.mean(sample, axis=0) - expected) <= 4 * error + slack + 1e-9), (
        np.mean(sample, axis=0),
        expected,
        error,
    )


def assert_distributed(sample, probabilities):
    """By Pearson's test at the level 0.0001. `probabilities` are those of 0, 1, 2 and so on."""
    expected = len(sample) * np.asarray(probabilities)
    seen = np.bincount(np.asarray(sample, int), minlength=len(expected))
    assert len(seen) == len(expected) and not seen[expected == 0].any()
    classes = np.minimum(np.cumsum(expected) - expected, len(sample) - 20) // 20
    seen, expected = (np.bincount(classes.astype(int), each) for each in (seen, expected))
    seen, expected = seen[expected > 0], expected[expected > 0]
    assert stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(seen) - 1) > 1e-4
