"""A gradient in 100 entries of a policy over time, in solves of the same model; and its peak memory."""

import sys
from dataclasses import replace

import numpy as np
from harness import best_of, in_fresh_process, row

from epizoo import engine, language

ENTRIES = 100
SIR = """
extends: sir
time: {stop: STOP, step: STEP}
parameters: {effort: POLICY}
flows: {vaccination: {from: S, to: R, rate: 0.01 * effort}}
"""
BY_AGE = """
extends: prion
time: {stop: STOP}
parameters: {effort: POLICY}
flows: {screening: {from: I, rate: effort}}
"""
BREEDING = """
extends: scrapie-breeding
time: {stop: STOP}
parameters: {effort: POLICY}
flows: {screening: {from: I, rate: effort}}
"""
MODELS = {
    "sir, adaptive": (SIR.replace("STEP", "null"), 120),
    "sir, fixed steps": (SIR.replace("STEP", "1/8"), 120),
    "prion": (BY_AGE, 20),
    "scrapie-breeding": (BREEDING, 10),
}


def programs(text, stop):
    """The model, and its infections by the stop as a function of the policy."""
    values = ", ".join(f"{stop * i / ENTRIES}: 0.5" for i in range(ENTRIES))
    policy = f"{{by: t, interpolate: step, values: {{{values}}}}}"
    text = text.replace("POLICY", policy).replace("STOP", str(stop))
    source = language.load_text(f"epizoo: 1{text}outputs: {{aim: total(infection)}}")
    model = source.definition
    watched = replace(model, outputs={"aim": model.outputs["aim"]}, grouped={})
    entries = list(source.spelt_out("effort[*]").values())
    return model, engine.Endpoint(watched, engine.chosen_grid(model), entries)


def compare(name):
    model, endpoint = programs(*MODELS[name])
    point, times = np.full(ENTRIES, 0.5), engine.output_times(model)
    run = best_of(lambda: engine.simulate(model, times, estimate_error=False, detail=False), 5)
    solve, gradient = best_of(lambda: endpoint.values(point), 5), best_of(lambda: endpoint.slopes(point), 5)
    row(name, 1e3 * gradient, 1e3 * solve, gradient / solve, 1e3 * run, gradient / run)


if sys.argv[1:2] == ["gradient"]:
    programs(BY_AGE, float(sys.argv[2]))[1].slopes(np.full(ENTRIES, 0.5))
else:
    row("Model", "Gradient, ms", "Bare solve, ms", "Ratio", "Run without its error, ms", "Ratio")
    for each in sys.argv[1:] or MODELS:
        compare(each)
    if not sys.argv[1:]:
        peaks = {years: in_fresh_process(__file__, "gradient", years)[2] for years in (20, 320)}
        row("Gradient of prion, peak MB", *(f"{years} years: {peak:.0f}" for years, peak in peaks.items()))
