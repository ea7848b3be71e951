"""A fit's draws, as values for the parameters of a model and of its scenarios."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from epizoo import language
from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.draws import Draws
from epizoo.language import Source
from epizoo.language.bundling import MODEL_FILE
from epizoo.model.definition import Definition, Entry
from epizoo.spelling import spelt

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Drawn:
    """`points` are by draw and entry."""

    entries: tuple[Entry, ...]
    points: Floats

    def model_at(self, model: Definition, draw: int) -> Definition:
        return model.with_entries(zip(self.entries, self.points[draw], strict=True))


def at_medians(source: Source, draws: Draws) -> Source:
    for key in draws.keys:
        try:
            source.entries(key)
        except InputError:
            raise InputError(
                f"{spelt('posterior')}: the fit drew '{key}', which {source.definition.name} does not have\n"
                "  help: compare the model that was fitted, or one that extends it"
            ) from None
    return source.changed(set=_medians(draws))


def _medians(draws: Draws) -> dict[str, float]:
    return dict(zip(draws.keys, np.median(draws.values, axis=0).tolist(), strict=True))


def _still_drawn(source: Source, draws: Draws) -> dict[str, Entry]:
    """Those that a scenario or a setting has not moved from their medians."""
    found = {}
    for key, median in _medians(draws).items():
        with suppress(InputError):
            name, indices = entry = source.entries(key)
            if np.allclose(
                source.definition.parameters[name].values.flat[list(indices)], median, _ROUNDING, 0
            ):
                found[key] = entry
    return found


def drawn_for(source: Source, draws: Draws, most: int) -> Drawn:
    """At most so many draws, evenly. `source` comes from one that was `at_medians`."""
    entries = _still_drawn(source, draws)
    rows = np.linspace(0, len(draws.values) - 1, min(most, len(draws.values))).round().astype(int)
    return Drawn(tuple(entries.values()), draws.values[np.ix_(rows, np.isin(draws.keys, list(entries)))])


def _unlike_the_fit(source: Source, draws: Draws) -> Iterator[str]:
    """Draws hold only for the model that was fitted. What has been added to that is let pass."""
    if not (saved := draws.folder / MODEL_FILE).is_file():
        return
    try:
        fitted, model = language.load(saved).definition, source.definition
    except InputError:
        yield f"{saved} cannot be read, so it is not known whether this is the model that was fitted"
        return
    drawn = {source.entries(key)[0] for key in draws.keys}
    changed = [
        f"the parameter '{name}'"
        for name, own in model.parameters.items()
        if name in fitted.parameters.keys() - drawn and not _same(own.values, fitted.parameters[name].values)
    ]
    changed += [
        f"the flow '{name}'" for name, own in fitted.flows.items() if repr(model.flows.get(name)) != repr(own)
    ]
    changed += ["the initial state"] * (dict(model.initial) != dict(fitted.initial))
    if changed:
        yield (
            f"this model differs from the one that was fitted in {', '.join(changed)}, so the draws may not "
            f"hold for it. The fitted one is {saved}"
        )


def _same(one: Floats, other: Floats) -> bool:
    return one.shape == other.shape and np.allclose(one, other, _ROUNDING, 0, equal_nan=True)


def warnings_about(sources: Mapping[str, Source], draws: Draws, *, with_chance: bool) -> Iterator[str]:
    yield from _unlike_the_fit(next(iter(sources.values())), draws)
    if not draws.is_trusted:
        yield "the fit warned that its draws cannot be trusted, so neither can these intervals"
    if draws.method == "particle" and not with_chance:
        yield (
            "the fit allowed for chance in the epidemic, and these are expected values: add "
            f"{spelt('runs')} for chance"
        )
    fixed = {
        name: [key for key in draws.keys if key not in _still_drawn(each, draws)]
        for name, each in sources.items()
    }
    everywhere = next(iter(fixed.values()))
    for key in everywhere:
        yield f"'{key}' is as {spelt('set')} has it, and not as the fit drew it"
    for name, keys in fixed.items():
        for key in (key for key in keys if key not in everywhere):
            yield (
                f"the scenario '{name}' sets '{key}', so it does not take the fit's draws of it. To scale "
                "them instead, give the model a factor that the scenario sets"
            )
