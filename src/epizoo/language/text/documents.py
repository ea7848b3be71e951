"""The second pass: a file, the files that it extends and a scenario, merged into one tree."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from epizoo.errors import InputError
from epizoo.files.text import read_text
from epizoo.language.text import limits
from epizoo.language.text.diagnostics import Log, Text, closest, listed, mistake, suggest
from epizoo.language.text.fields import Fields, mapping, scalar
from epizoo.language.text.nodes import Entries, Node, Scalar, is_null, leaves
from epizoo.language.text.reading import read_yaml
from epizoo.language.text.syntax import NAME

VERSION = 1
_MODEL_SECTIONS = (
    "time",
    "axes",
    "parameters",
    "let",
    "compartments",
    "flows",
    "initial",
    "disease_free",
    "outputs",
)
_SECTIONS = (*_MODEL_SECTIONS, "scenarios", "fit")
SCENARIO_KEYS = ("title", "source", *_MODEL_SECTIONS, "fit")
KEYS = ("epizoo", "title", "source", "extends", *_SECTIONS)
# A section, and the keys inside one of its entries.
_PATH_KEYS = (
    ("axes", "raster"),
    ("axes", "levels", "file"),
    ("parameters", "file"),
    ("parameters", "values"),
    ("flows", "records"),
    ("flows", "records", "file"),
)


def bundled_models() -> dict[str, Path]:
    """The files of the models that come with epizoo, by name."""
    files = (Path(__file__).parents[2] / "bundled").glob("*.yaml")
    return {path.stem: path for path in sorted(files, key=lambda path: path.stem)}


def find_model(model: str | Path, folder: Path = Path(), *, besides: Path | None = None) -> Path | None:
    """The file that a name or a path means. A file wins over a bundled name, unless it is `besides`."""
    path = folder / model
    bundled = bundled_models().get(str(model))
    exists = os.path.exists(path) and not os.path.isdir(path)  # noqa: PTH110, PTH112  (never raise)
    return path if exists and not (bundled and path.resolve() == besides) else bundled


def help_to_find(model: str | Path) -> str:
    if match := closest(Path(model).stem, bundled_models()):
        return f"the closest bundled model is '{match}'"
    return f"give the path of a model file, or one of {listed(bundled_models())}"


def data_files(document: Entries) -> Iterator[tuple[tuple[str, ...], Scalar]]:
    """Each table or raster that a model or a scenario names: the keys that lead to it, and the path."""
    for section, *inside in _PATH_KEYS:
        for name in document.section(section).pairs:
            file = document.at(keys := (section, name, *inside))
            if isinstance(file, Scalar) and not is_null(file):
                yield keys, file


def named_files(document: Entries) -> Iterator[Scalar]:
    """Every value of a model or scenario that is a path."""
    base = document.get("extends")
    if isinstance(base, Scalar) and (base.text not in bundled_models() or base.path.is_file()):
        yield base
    yield from (file for _, file in data_files(document))
    for _, scenario in document.section("scenarios"):
        if isinstance(scenario, Entries):
            yield from named_files(scenario)


def files_of(model: Path, depth: int = limits.EXTENDS_DEPTH) -> set[Path]:
    """A model file and all that it names, as far as that can be told whatever its mistakes."""
    found = {model}
    with suppress(InputError):
        document = read_yaml(read_model_file(model), Log())
        for name in named_files(document):
            is_base = name is document.get("extends")
            found |= files_of(name.path, depth - 1) if is_base and depth else {name.path}
    return found


def read_model_file(path: Path) -> Text:
    name = path.name if path in bundled_models().values() else str(path)
    return model_text(read_text(path, limit=limits.FILE_BYTES), name, path.parent)


def model_text(content: str, name: str, folder: Path) -> Text:
    content = content.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return Text(name, content, folder.absolute())


def read_document(text: Text, log: Log, lineage: tuple[Path, ...] = ()) -> Entries:
    """The tree of `text`, merged over what it extends. `lineage` holds the files that led here."""
    root = read_yaml(text, log)
    if "epizoo" in root:
        _check_version(scalar(root["epizoo"], "the version"))
    fields = Fields(root, "the model", KEYS, log)
    if "extends" not in fields:
        with log.attempt():
            fields.one_of("epizoo")
        return merge(None, fields.entries, log)
    base = _read_base(scalar(fields["extends"], "'extends'"), log, lineage)
    return merge(base, fields.entries.without("extends"), log)


def _check_version(version: Scalar) -> None:
    if version.text not in (str(VERSION), f"{VERSION}.0"):
        message = (
            f"this file is in version {version.text} of the language, and this epizoo reads version {VERSION}"
        )
        raise mistake("E106", version.span, message, f"upgrade epizoo, or write 'epizoo: {VERSION}'")


def _read_base(name: Scalar, log: Log, lineage: tuple[Path, ...]) -> Entries:
    path = find_model(name.text, name.span.text.folder, besides=lineage[-1] if lineage else None)
    if path is None:
        raise mistake(
            "E110", name.span, f"there is no model '{name.text}' to extend", help_to_find(name.text)
        )
    if path.resolve() in lineage:
        circle = " -> ".join(each.name for each in (*lineage[lineage.index(path.resolve()) :], path))
        raise mistake(
            "E111", name.span, f"'extends' is circular: {circle}", "let one of these files stand alone"
        )
    if len(lineage) > limits.EXTENDS_DEPTH:
        message = f"the chain of 'extends' is over the limit of {limits.EXTENDS_DEPTH} files"
        raise mistake("E105", name.span, message, "merge some of the files")
    try:
        text = read_model_file(path)
    except InputError as error:
        raise mistake("E110", name.span, str(error), "check that this is a model file") from None
    return read_document(text, log, (*lineage, path.resolve()))


def merge(base: Entries | None, overlay: Entries, log: Log) -> Entries:
    """`overlay` over `base`: a named entry replaces its namesake whole, and `null` removes it."""
    pairs = dict(base.pairs) if base else {}
    for key, (name, value) in overlay.pairs.items():
        if is_null(value):
            if key not in _SECTIONS or _removes(value):
                pairs.pop(key, None)
        elif key in _SECTIONS:
            section = mapping(value, f"'{key}'")
            pairs[key] = name, _merge_section(base.section(key), section, key, log) if base else section
        else:
            pairs[key] = name, value
    merged = Entries(pairs, overlay.span)
    # A parameter may become an expression, and an expression a parameter.
    for old, new in (("parameters", "let"), ("let", "parameters")):
        moved = [
            k.text for k, v in overlay.section(new) if not is_null(v) and k.text not in overlay.section(old)
        ]
        if old in merged:
            merged = merged.with_entry(old, merged.section(old).without(*moved))
    if base:
        _warn_of_idle_additions(base, merged, log)
    return merged


def _warn_of_idle_additions(base: Entries, merged: Entries, log: Log) -> None:
    """A misspelt name would otherwise add a parameter, and leave the one that was meant as it is."""
    known = [name for section in ("parameters", "let") for name in base.section(section).pairs]
    users = merged.without("title", "source", "parameters")
    words = {word for leaf in leaves(users) for word in NAME.findall(leaf.text)}.union(known)
    for key, _ in (*merged.section("parameters"), *merged.section("let")):
        if key.text not in words:
            hint = f"; the closest name is '{match}'" if (match := closest(key.text, known)) else ""
            log.warn(key.span, f"'{key.text}' is new and nothing uses it, so it changes nothing{hint}")


def _removes(node: Node) -> bool:
    """Whether this is a `null` that is written out, and not a value left blank."""
    return isinstance(node, Scalar) and is_null(node) and bool(node.text)


def _merge_section(base: Entries, overlay: Entries, section: str, log: Log) -> Entries:
    pairs = dict(base.pairs)
    for name, (key, value) in overlay.pairs.items():
        if not is_null(value):
            pairs[name] = key, value
        elif name in pairs:
            del pairs[name]
        elif (section, name) != ("time", "step"):
            message = f"there is no '{name}' in '{section}' to remove"
            log.add(mistake("E112", key.span, message, suggest(name, base.pairs, "entry")))
    return Entries(pairs, overlay.span)


def with_scenario(document: Entries, name: Scalar, log: Log) -> Entries:
    """The document with one of its scenarios merged over it."""
    scenarios = document.section("scenarios")
    if name.text not in scenarios:
        help = suggest(name.text, scenarios.pairs, "scenario")
        raise mistake("E114", name.span, f"unknown scenario '{name.text}'", help)
    if is_null(scenarios[name.text]):
        return document
    overlay = Fields(scenarios[name.text], f"scenario '{name.text}'", SCENARIO_KEYS, log).entries
    merged = merge(document, overlay, log)
    for key, scenario in scenarios:
        if isinstance(scenario, Entries):
            scenarios = scenarios.with_entry(key.text, _without_done_removals(scenario, document, merged))
    return merged.with_entry("scenarios", scenarios)


def _without_done_removals(scenario: Entries, before: Entries, after: Entries) -> Entries:
    """Keeps a scenario valid once an entry that it removes has gone."""
    for section in _MODEL_SECTIONS:
        entries = scenario.section(section)
        gone = before.section(section).pairs.keys() - after.section(section).pairs.keys()
        if done := [key.text for key, value in entries if is_null(value) and key.text in gone]:
            scenario = scenario.with_entry(section, entries.without(*done))
    return scenario
