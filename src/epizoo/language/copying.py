"""Copies of a model file, which never take the place of a file of the user's."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path

from epizoo.errors import InputError
from epizoo.language.bundling import MODEL_FILE
from epizoo.language.schema import schema_text
from epizoo.language.source import Source, load
from epizoo.language.text.diagnostics import Log
from epizoo.language.text.documents import bundled_models, named_files
from epizoo.language.text.nodes import Scalar
from epizoo.language.text.reading import read_yaml

SCHEMA_FILE = "epizoo.schema.json"
# Editors with a YAML language server read this comment, and take its path from the file's own folder.
_SCHEMA_LINE = f"# yaml-language-server: $schema={SCHEMA_FILE}\n"
_ANY_SCHEMA_LINE = re.compile(r"^# *yaml-language-server: *\$schema=.*\n?", re.MULTILINE)
_ANCHOR = re.compile(r"(&\S+\s+)?")


def protect_model_file(source: Source, folder: Path) -> None:
    """Refuse a folder in which the model as run would take the place of the file that it came from."""
    if (
        _is_saved_in(source, folder)
        and source.bundle()[MODEL_FILE] != source.document.span.text.content.encode()
    ):
        protect_from_any_model(source, folder)


def protect_from_any_model(source: Source, folder: Path) -> None:
    """The same, before work that will change the model."""
    if _is_saved_in(source, folder):
        raise InputError(
            f"{folder / MODEL_FILE} is the model file itself, and results would replace it: "
            "choose another folder"
        )


def _is_saved_in(source: Source, folder: Path) -> bool:
    text = source.document.span.text
    return os.path.realpath(folder / MODEL_FILE) == os.path.realpath(text.folder / Path(text.name).name)


def copy_model(model: str, target: Path) -> None:
    """Write the text of `model` to the new file `target`, with its paths changed to reach the same files.

    The tables of a bundled model are copied beside it, so that they can be edited and outlast an upgrade.
    So is the schema that its first line names, unless the folder has one.
    """
    text = load(model).document.span.text
    content, tables = text.content, {}
    is_bundled = text.folder / text.name in bundled_models().values()
    for name in sorted(set(named_files(read_yaml(text, Log()))), key=lambda name: -name.span.start):
        start, end = name.span.start, name.span.end
        if is_bundled and name.path.is_file():
            tables[target.parent / name.text] = name.path.read_bytes()
        elif (path := _seen_from(target.parent, name)) != name.text:
            anchor = _ANCHOR.findall(content[start:end])[0]
            content = content[:start] + anchor + json.dumps(path, ensure_ascii=False) + content[end:]
    try:
        if os.path.lexists(target):
            raise InputError(f"{target} exists already, and is left as it is: choose another name")
        for copy, table in tables.items():
            if os.path.lexists(copy) and copy.read_bytes() != table:
                raise InputError(f"{copy} exists already, and is left as it is: choose another folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        for copy, table in tables.items():
            copy.write_bytes(table)
        with target.open("x", encoding="utf-8") as file:
            file.write(_SCHEMA_LINE + _ANY_SCHEMA_LINE.sub("", content))
        if not os.path.lexists(schema := target.parent / SCHEMA_FILE):
            schema.write_text(schema_text(), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror or error}") from None


def _seen_from(folder: Path, name: Scalar) -> str:
    if Path(name.text).is_absolute():
        return name.text
    try:
        return Path(os.path.relpath(name.path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return name.path.resolve().as_posix()
