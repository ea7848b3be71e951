"""`epizoo.explore`, and the page that it serves."""

from __future__ import annotations

import os
import threading
import webbrowser
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from epizoo.api.call import Call, PathLike
from epizoo.api.model import ModelLike, source_of
from epizoo.files.tables import TableOptions
from epizoo.language import Changes
from epizoo.language.changes import Cells
from epizoo.language.changes import Value as Time
from epizoo.language.copying import protect_from_any_model
from epizoo.language.text.documents import find_model

if TYPE_CHECKING:
    import pandas as pd

    from epizoo.explorer.server import Server

# On Windows, Ctrl-C is heard only between two waits.
_WAIT_SECONDS = 0.2


def explore(
    model: ModelLike,
    data: str | Path | pd.DataFrame | None = None,
    *,
    browser: bool = True,
    port: int | None = None,
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Cells | None = None,
    out: PathLike | None = None,
) -> Explorer:
    """Serve a page with a slider for each parameter, in the background. Other options are those of `fit`.

    Args:
        model: If it is a path, the page follows the file as it is saved.
        data: A table to lay over the results.
        browser: Whether to open the page.
        port: The port on 127.0.0.1. By default a free one is taken.
        out: The folder in which the page's button saves the model; by default a new one each time.
    """
    from epizoo.explorer.desk import Desk
    from epizoo.explorer.overlay import DataFile
    from epizoo.explorer.server import Server, listening
    from epizoo.explorer.subject import Subject

    options = TableOptions.read(columns=columns, dates=dates, decimal=decimal, sheet=sheet, encoding=encoding)
    subject = Subject(
        partial(source_of, model),
        find_model(os.fspath(model)) if isinstance(model, str | os.PathLike) else None,
        Changes(set, scenario, stop, step, cells),
        None if data is None else DataFile(data, options),
    )
    call = Call(out)
    if call.out:
        protect_from_any_model(subject.first.source, call.out)
    call.warn(subject.first.warnings)
    explorer = Explorer(Server(listening(port), Desk(subject, call.out)))
    if browser:
        explorer.open()
    return explorer


class Explorer:
    """What `epizoo.explore` returns. It serves until it is closed, as at the end of a `with` block."""

    def __init__(self, server: Server) -> None:
        self._server = server

    @property
    def address(self) -> str:
        """That of the page, with its token."""
        return self._server.address

    def open(self) -> None:
        """Show the page in the default browser, if there is one."""
        threading.Thread(target=webbrowser.open, args=(self.address,), daemon=True).start()

    def wait(self) -> None:
        """Block until Ctrl-C, or until another thread closes it."""
        while not self._server.closed.wait(_WAIT_SECONDS):
            pass

    def close(self) -> None:
        """Stop serving, and wait for any work in hand."""
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<epizoo.Explorer {'closed' if self._server.closed.is_set() else f'at {self.address}'}>"
