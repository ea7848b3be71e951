"""A fit by the method that was asked for. Each method's libraries are imported only for it."""

from __future__ import annotations

from epizoo.aliases import Progress
from epizoo.inference import fit as by_likelihood
from epizoo.inference.data.placement import Data
from epizoo.inference.fitted import Fit
from epizoo.inference.options import Method
from epizoo.language import Source
from epizoo.model.fit_plan import FitPlan


def fitted(source: Source, plan: FitPlan, data: Data, method: Method, progress: Progress | None) -> Fit:
    model, progress = source.definition, progress or (lambda stage, share: None)
    if method.name == "likelihood" or (method.name == "bayes" and method.evaluate):
        return (by_likelihood.evaluate if method.evaluate else by_likelihood.fit)(model, plan, data, progress)
    from epizoo.inference.posterior import particle
    from epizoo.inference.posterior.checkpoint import Checkpoint

    if method.evaluate:
        return particle.evaluate(model, plan, data, method, progress)
    checkpoint, fit = Checkpoint(source, data, method), particle.fit
    if method.name == "bayes":
        from epizoo.inference.posterior.bayes import fit
    found = fit(model, plan, data, method, checkpoint, progress)
    checkpoint.discard()
    return found
