"""`epizoo.models`, `epizoo.new` and `epizoo.schema`: what a model file of one's own starts from."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from epizoo.api.call import PathLike
from epizoo.errors import InputError
from epizoo.language import bundled_models, load
from epizoo.language.copying import copy_model
from epizoo.language.schema import schema_text
from epizoo.spelling import spelt


def models() -> list[dict[str, Any]]:
    """The `name`, `title`, `source`, `axes` and `scenarios` of each bundled model."""
    sources = {name: load(path) for name, path in bundled_models().items()}
    return [
        {
            "name": name,
            "title": source.definition.title,
            "source": source.definition.source,
            "axes": list(source.definition.axes),
            "scenarios": list(source.scenarios),
        }
        for name, source in sources.items()
    ]


def new(file: PathLike, *, model: PathLike = "sir") -> Path:
    """Start a model file as a copy of another, with its comments, and return its path. It never overwrites.

    Its first line points editors to `epizoo.schema.json`, which is written beside it unless it is there.

    Args:
        model: The model file to copy, or the name of a bundled model.
    """
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"{spelt('model')} needs the path or name of a model, since its text is copied")
    copy_model(os.fspath(model), Path(file))
    return Path(file)


def schema() -> dict[str, Any]:
    """The model language as a JSON Schema, by which an editor offers keys and marks wrong ones."""
    return json.loads(schema_text())
