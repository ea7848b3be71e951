"""A particle filter beside one written by hand, and NUTS beside NumPyro on diffrax, on simulated counts."""

import os
import tempfile
import time
import warnings

import by_hand
import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from harness import best_of, model_of, row
from numpyro import distributions, infer

import epizoo
from epizoo.files.tables import TableOptions
from epizoo.inference.data.observations import read_data
from epizoo.inference.posterior.diagnostics import diagnose
from epizoo.inference.posterior.filter import Filter

# NumPyro runs chains side by side only on devices of their own. Neither side has a cache of programs.
numpyro.set_host_device_count(4)
CACHE = tempfile.TemporaryDirectory()

SCHOOL = model_of("""
time: {unit: day, start: 0, stop: 14}
parameters: {beta: 1.8, gamma: 0.5}
compartments: {S: [], I: [], R: []}
flows: {infection: {from: S, to: I, rate: beta * I / 763}, recovery: {from: I, to: R, rate: gamma}}
initial: {S: 762, I: 1}
fit:
  free: {beta: [0.1, 10], gamma: [0.05, 5]}
  observe: {in_bed: {model: 0.95 * I, noise: negative_binomial, size: 10}}
""")
DAYS, PARTICLES, DRAWS = np.arange(1.0, 15), 10_000, 4000
MEANS = 0.95 * SCHOOL.run(times=DAYS).totals["I"].to_numpy()
DATA = pd.DataFrame(
    {"time": DAYS, "in_bed": np.random.default_rng(1).negative_binomial(10, 10 / (10 + MEANS))}
)


def one_filter():
    source = SCHOOL._source
    model, plan, values = source.definition, source.fit_plan(), np.array([1.8, 0.5])
    ours = Filter(model, plan, read_data(DATA, TableOptions.read(), model, plan))
    ours.choose_scheme(values)
    jobs = (
        lambda: ours(values, PARTICLES, 1).log_likelihood,
        lambda: by_hand.school_filter(DATA["in_bed"].to_numpy(float), PARTICLES, *values, 1),
    )
    assert abs(jobs[0]() - jobs[1]()) < 0.3
    one, other = np.min([[best_of(each, 1) for each in jobs] for _ in range(3)], axis=0)
    row(f"A filter of {PARTICLES:,} particles on one core, s", one, other, one / other)


def written_by_hand():
    beta = numpyro.sample("beta", distributions.Uniform(0.1, 10))
    gamma = numpyro.sample("gamma", distributions.Uniform(0.05, 5))

    def rates(_, y, __):
        infection = beta * y[0] * y[1] / 763
        return jnp.array([-infection, infection - gamma * y[1]])

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(rates), diffrax.Tsit5(), 0, 14, None, jnp.array([762.0, 1.0]),
        saveat=diffrax.SaveAt(ts=DAYS), stepsize_controller=diffrax.PIDController(1e-6, 1e-8),
        adjoint=diffrax.ForwardMode(), throw=False,
    )  # fmt: skip
    noise = distributions.NegativeBinomial2(0.95 * solution.ys[:, 1], 10)
    numpyro.sample("in_bed", noise, obs=DATA["in_bed"].to_numpy())


def samplers():
    """Each gives draws by chain, draw and parameter. NumPyro is started at the truth, and compiled once."""
    start = infer.init_to_value(values={"beta": 1.8, "gamma": 0.5})
    kernel = infer.NUTS(
        written_by_hand, dense_mass=True, init_strategy=start, forward_mode_differentiation=True
    )
    sampler = infer.MCMC(kernel, num_warmup=300, num_samples=DRAWS // 4, num_chains=4, progress_bar=False)

    def theirs():
        with jax.enable_x64(True):
            sampler.run(jax.random.key(1))
            return np.stack([*sampler.get_samples(group_by_chain=True).values()], -1)

    def ours():
        found = epizoo.fit(SCHOOL, DATA, method="bayes", seed=1, draws=DRAWS).posterior["posterior"]
        return np.stack([found["beta"], found["gamma"]], -1)

    return ours, theirs


def effective_draws():
    jobs = samplers()
    for title in ("with compiling", "a second time"):
        rates, means = [], []
        for job in jobs:
            began, draws = time.perf_counter(), job()
            rates.append(diagnose(draws).size.min() / (time.perf_counter() - began))
            means.append(draws.mean((0, 1)))
        assert np.allclose(*means, rtol=0.01)
        row(f"Effective draws a second, {title}", *rates, rates[0] / rates[1])


if __name__ == "__main__":
    warnings.simplefilter("ignore", epizoo.EpizooWarning)
    row("Work", "epizoo", "By hand", "Ratio")
    one_filter()
    os.environ["EPIZOO_CACHE_DIR"] = CACHE.name
    effective_draws()
