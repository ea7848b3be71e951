"""Options as flags, for the messages that name them."""

from __future__ import annotations

import re
from collections.abc import Mapping

# The flags that are not simply their Python names with hyphens.
_RENAMED = {"columns": "column", "scenarios": "scenario", "error": "no-error", "browser": "no-browser"}


def as_flag(name: str, value: object, renamed: Mapping[str, str] = _RENAMED) -> str:
    """`step=0.5` as `--step 0.5`, and `set={"beta": 2}` as `--set beta=2`."""
    flag = f"--{renamed.get(name, name.replace('_', '-'))}"
    if value is None or isinstance(value, bool):
        return flag
    if isinstance(value, Mapping):
        return " ".join(
            f"{flag} {key}={_as_text(each, ':')}".removesuffix("=...") for key, each in value.items()
        )
    return f"{flag} {_as_text(value, ',')}"


def as_flag_of_identify(name: str, value: object) -> str:
    return as_flag(name, value, {**_RENAMED, "start": "from", "stop": "to"})


def _as_text(value: object, separator: str) -> str:
    if isinstance(value, tuple | list):
        return separator.join(_as_text(each, separator) for each in value)
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    # Advice must survive being pasted into a shell.
    return f'"{text}"' if re.search(r"[\s;()&|<>']", text) else text
