"""Answers the pages that are open. A run comes first; its error and R0 wait until the sliders rest."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from epizoo.errors import EpizooError
from epizoo.explorer import messages
from epizoo.explorer.lane import Lane
from epizoo.explorer.messages import Message, Request
from epizoo.explorer.outcome import PENDING, Outcome
from epizoo.explorer.subject import Edition, Subject, stamps_of
from epizoo.files.output import new_results_folder, staged_folder
from epizoo.language import Source
from epizoo.language.bundling import MODEL_FILE
from epizoo.language.copying import protect_model_file

# A run that is out of date is given up after this many seconds. A quicker one is drawn, so that the charts
# move during a drag.
_PATIENCE = 0.05
# A hand that has paused for this many seconds has let go.
_REST = 0.25


class _OutOfDate(Exception):
    """The page has asked for something else."""


@dataclass(eq=False)
class Visit:
    """One open page. `wanted` is its latest request to be shown a run, and None once it has closed."""

    send: Callable[[Message], None]
    wanted: Request | None = None
    shown: Outcome | None = None
    pinned: Outcome | None = None

    def wants(self, edition: Edition, values: object) -> bool:
        wanted = self.wanted
        return wanted is not None and (wanted.scenario, wanted.values) == (edition.scenario, values)


class Desk:
    """Its public methods return at once. It saves in `out`, or else in a new folder of results."""

    def __init__(self, subject: Subject, out: Path | None) -> None:
        self._subject, self._out, self._stamps = subject, out, subject.stamps
        self._visits: set[Visit] = set()
        self._runs, self._errors, self._r0s = Lane(), Lane(_REST), Lane()

    def ask(self, visit: Visit, request: Request) -> None:
        self._visits.add(visit)
        if request.action == "show":
            visit.wanted = request
        self._put(self._runs, visit, request.action, partial(self._answer, visit, request))

    def leave(self, visit: Visit) -> None:
        self._visits.discard(visit)
        visit.wanted = None

    def look_at_files(self) -> None:
        """A change counts once two looks agree, since an editor may save in several writes."""
        known, before = self._subject.stamps, self._stamps
        self._stamps = stamps_of(known)
        if known != self._stamps == before:
            self._runs.put("files", self._read_again)

    def close(self) -> None:
        for visit in list(self._visits):
            self.leave(visit)
        for lane in (self._runs, self._errors, self._r0s):
            lane.close()

    def _put(self, lane: Lane, visit: Visit, key: Hashable, job: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                job()
            except _OutOfDate:
                pass
            except EpizooError as error:
                visit.send({"kind": "mistake", "text": str(error)})
            except Exception as error:  # The page must hear of it, and the lane must live on.
                visit.send({"kind": "mistake", "text": f"unexpected {type(error).__name__}: {error}"})

        lane.put((visit, key), guarded)

    def _read_again(self) -> None:
        if stamps_of(self._subject.stamps) != self._subject.stamps:
            self._subject.forget()
            for visit in list(self._visits):
                self._redraw(visit)

    def _redraw(self, visit: Visit) -> None:
        """The request is taken only when the job begins, so that it never displaces a later one."""

        def again() -> None:
            if request := visit.wanted:
                self._answer(visit, request)

        self._put(self._runs, visit, "show", again)

    def _answer(self, visit: Visit, request: Request) -> None:
        is_new = request.edition is None
        edition = self._subject.edition(self._subject.first_scenario if is_new else request.scenario)
        if edition.number != request.edition:
            visit.send(messages.layout(edition))
        elif request.action == "save":
            self._save(visit, edition.at(request.values), _failure(visit, request, edition))
        elif request.action == "show":
            self._show(visit, request, edition)
        else:
            visit.pinned = self._to_pin(visit, request, edition) if request.action == "pin" else None
            self._redraw(visit)

    def _show(self, visit: Visit, request: Request, edition: Edition) -> None:
        began = time.monotonic()

        def give_way(*_: object) -> None:
            if time.monotonic() - began > _PATIENCE and not visit.wants(edition, request.values):
                raise _OutOfDate

        visit.shown = now = _known(visit, request, edition) or Outcome.solved(
            edition, request.values, give_way
        )
        visit.send(messages.run(request, now, visit.pinned))
        give_way()
        now.find_panels()
        visit.send(messages.panels(now, visit.pinned))
        for role, each in (("shown", now), ("pinned", visit.pinned)):
            if each and each.error == PENDING:
                self._put(self._errors, visit, role, partial(self._find_error, visit, each))
            elif each and each.r0 == PENDING:
                self._put(self._r0s, visit, role, partial(self._find_r0, visit, each))

    def _to_pin(self, visit: Visit, request: Request, edition: Edition) -> Outcome:
        outcome = _known_or_solved(visit, request, edition)
        outcome.find_panels()
        return outcome

    def _find_error(self, visit: Visit, outcome: Outcome) -> None:
        if outcome.error == PENDING:
            _insist_on(visit, outcome)
            outcome.find_error(lambda *_: _insist_on(visit, outcome))
            self._redraw(visit)

    def _find_r0(self, visit: Visit, outcome: Outcome) -> None:
        if outcome.r0 == PENDING:
            _insist_on(visit, outcome)
            outcome.find_r0()
            self._redraw(visit)

    def _save(self, visit: Visit, source: Source, failure: str | None) -> None:
        try:
            folder = self._out or new_results_folder(source.definition.name)
            protect_model_file(source, folder)
            over = ", over the earlier one" * (folder / MODEL_FILE).exists()
            with staged_folder(folder) as stage:
                for name, content in source.bundle().items():
                    (stage / name).write_bytes(content)
        except EpizooError as error:
            visit.send({"kind": "notice", "text": f"Not saved: {error}"})
        else:
            doubt = f". As it is set, it does not run: {failure}" if failure else ""
            visit.send({"kind": "notice", "text": f"Saved as {folder / MODEL_FILE}{over}{doubt}"})


def _known(visit: Visit, request: Request, edition: Edition) -> Outcome | None:
    held = filter(None, (visit.shown, visit.pinned))
    return next((each for each in held if each.edition is edition and each.values == request.values), None)


def _known_or_solved(visit: Visit, request: Request, edition: Edition) -> Outcome:
    return _known(visit, request, edition) or Outcome.solved(edition, request.values, lambda *_: None)


def _failure(visit: Visit, request: Request, edition: Edition) -> str | None:
    try:
        _known_or_solved(visit, request, edition)
    except EpizooError as error:
        return str(error)
    return None


def _insist_on(visit: Visit, outcome: Outcome) -> None:
    is_shown = outcome is visit.shown and visit.wants(outcome.edition, outcome.values)
    if not (is_shown or (visit.wanted and outcome is visit.pinned)):
        raise _OutOfDate
