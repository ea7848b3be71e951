"""A model written back as files that stand alone."""

from __future__ import annotations

import contextlib
import csv
import hashlib
import io
import re
from collections.abc import Iterable
from functools import reduce
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from epizoo.files.cells import protect
from epizoo.files.rasters import raster_files
from epizoo.files.shelf import Shelf
from epizoo.language.binding.names import written
from epizoo.language.sections.named_files import FILE_OPTIONS
from epizoo.language.text.documents import KEYS, data_files
from epizoo.language.text.nodes import Entries, Node, Scalar, to_node, to_yaml
from epizoo.model.definition import Definition, Parameter
from epizoo.model.entries import class_label, entry_labels

MODEL_FILE = "model.yaml"
# A table of more values stands in a file of its own.
_MOST_WRITTEN_IN = 1000


def with_parameters(document: Entries, model: Definition, names: Iterable[str], shelf: Shelf) -> Entries:
    """The document with the present values of these parameters written into it."""
    for name in names:
        section = document.section("parameters")
        node = _written(model.parameters[name], section[name], model, shelf)
        document = document.with_entry("parameters", section.with_entry(name, node))
    return document


def _written(parameter: Parameter, old: Node, model: Definition, shelf: Shelf) -> Node:
    values = parameter.values
    if not isinstance(old, Entries):
        return to_node(float(values), old.span)
    new: dict[str, object]
    if not parameter.by:
        new = {"value": float(values)}
    elif parameter.classes:
        new = {"classes": dict(zip(map(class_label, parameter.classes), values.tolist(), strict=False))}
        new |= {"default": float(values[-1])} if np.isfinite(values[-1]) else {}
    elif parameter.raster is not None:
        new = {"scale": values.item()}
    else:
        old = old.without("file", "column", "default", *FILE_OPTIONS)
        if values.size <= _MOST_WRITTEN_IN:
            new = {"values": _nested(parameter, model)} | ({} if parameter.listed is None else {"default": 0})
        else:
            old, new = old.without("values"), _shelved(parameter, model, old.span.text.folder, shelf)
    for key, value in new.items():
        old = old.with_entry(key, to_node(value, old.span))
    return old


def _nested(parameter: Parameter, model: Definition) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for (*outer, last), value in zip(entry_labels(parameter, model, ""), parameter.values.flat, strict=True):
        reduce(lambda inner, key: inner.setdefault(key, {}), outer, nested)[last] = float(value)
    return nested


def _shelved(parameter: Parameter, model: Definition, folder: Path, shelf: Shelf) -> dict[str, object]:
    """Writes the table as a file on the `shelf`, and gives the keys that read it."""
    values = parameter.values.ravel()
    kept, keys = np.ones(len(values), dtype=bool), dict[str, object]()
    distinct, counts = np.unique(values, return_counts=True)
    if parameter.listed is not None:
        keys["default"] = 0
    elif not parameter.knots and (usual := float(distinct[counts.argmax()])):
        # A table that a default fills could pass the limit on a file's size. One of 0 would make it sparse.
        keys["default"], kept[1:] = usual, values[1:] != usual
    rows = compress(zip(entry_labels(parameter, model, ""), values.tolist(), strict=True), kept)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(written, parameter.by), "value"])
    writer.writerows([*map(protect, labels), value] for labels, value in rows)
    content = text.getvalue().encode()
    name = f"{parameter.name}-{hashlib.blake2b(content, digest_size=6).hexdigest()}.csv"
    shelf.made[folder / name] = content
    return {"file": name, **keys}


def bundle(document: Entries, model: Definition, shelf: Shelf) -> dict[str, bytes]:
    """`model.yaml` with its small tables written in, and the files that it still needs beside it."""
    section = document.section("parameters")
    tables = [
        name
        for name, each in model.parameters.items()
        if "file" in section.section(name) and each.raster is None and each.values.size <= _MOST_WRITTEN_IN
    ]
    document = with_parameters(document, model, tables, shelf)
    if "title" not in document:
        document = document.with_entry("title", to_node(model.title, document.span))
    attachments = _Attachments(model, shelf)
    document = attachments.gather(document)
    for key, scenario in document.section("scenarios"):
        if isinstance(scenario, Entries):
            scenarios = document.section("scenarios").with_entry(key.text, attachments.gather(scenario))
            document = document.with_entry("scenarios", scenarios)
    ordered = Entries({key: document.pairs[key] for key in KEYS if key in document}, document.span)
    return {MODEL_FILE: to_yaml(ordered).encode(), **attachments.files}


class _Attachments:
    """The files that a document names, under names that clash with nothing in a folder of results."""

    def __init__(self, model: Definition, shelf: Shelf) -> None:
        self._shelf = shelf
        rasters = [model.space and model.space.land, *(each.raster for each in model.parameters.values())]
        self._rasters = {raster.name: raster for raster in rasters if raster}
        self.files: dict[str, bytes] = {}
        self._names: dict[Path, str] = {}

    def gather(self, document: Entries) -> Entries:
        """The model or scenario, naming these copies of its files."""
        for keys, file in list(data_files(document)):
            document = document.with_value_at(keys, Scalar(self._attach(file.path), file.span))
        return document

    def _attach(self, path: Path) -> str:
        if path not in self._names:
            stem = f"input{len(self._names) + 1}-{re.sub(r'^input[0-9]+-', '', path.stem)}"
            if str(path) in self._rasters:
                files = raster_files(self._rasters[str(path)], stem)
            else:
                files = _copies(path, stem, self._shelf)
            self.files |= files
            self._names[path] = next(iter(files), path.name)
        return self._names[path]


def _copies(path: Path, stem: str, shelf: Shelf) -> dict[str, bytes]:
    """A file as it is, with its projection. One that cannot be read is a mistake of its scenario alone."""
    copies = {}
    with contextlib.suppress(OSError, ValueError):
        copies[stem + path.suffix] = shelf.held(path) or path.read_bytes()
        copies[stem + ".prj"] = path.with_suffix(".prj").read_bytes()
    return copies
