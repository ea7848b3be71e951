"""Where a result goes: the terminal or JSON, and a folder or none."""

from __future__ import annotations

from pathlib import Path

from epizoo.api.base import REPORT, BaseResult
from epizoo.api.prepare import protect_model_file, warn
from epizoo.cli.terminal import print_json, print_summary, say
from epizoo.files.output import check_writable, new_results_folder
from epizoo.language import Source


class Delivery:
    """Made before the work starts, so that a folder that cannot be written costs no time."""

    def __init__(self, subject: Source | str, out: Path | None, *, as_json: bool) -> None:
        """`subject` is the model, or else a name for the results."""
        self._name = subject.definition.name if isinstance(subject, Source) else subject
        self._said = subject.warnings if isinstance(subject, Source) else ()
        self._out, self._as_json = out, as_json
        if out and isinstance(subject, Source):
            protect_model_file(subject, out)
        self.writes_files = out is not None or not as_json
        if self.writes_files:
            check_writable(self._folder())

    def deliver(self, result: BaseResult) -> None:
        """Save first, so that nothing is printed as a success if saving fails."""
        warn(result.warnings, said=self._said)
        folder = result.save(self._folder()) if self.writes_files else None
        if self._as_json:
            print_json(result.to_dict())
        elif folder:
            print_summary(result._summary())
            say(f"\nResults are in {folder}\nOpen {folder / REPORT}")

    def _folder(self) -> Path:
        return self._out or new_results_folder(self._name)
