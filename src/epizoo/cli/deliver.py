"""Where a result goes: the terminal or JSON, and a folder or none."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from epizoo.cli.terminal import print_json, say, show
from epizoo.files.output import REPORT, RESULTS, check_writable

if TYPE_CHECKING:
    from epizoo.api.base import BaseResult


class Delivery:
    """The public function saves in `out`. Without that or JSON, results go to a new folder of their own.

    Made before the work starts, so that a folder that cannot be written costs no time.
    """

    def __init__(self, out: Path | None, *, as_json: bool) -> None:
        self._out, self._as_json = out, as_json
        self.makes_folder = out is None and not as_json
        self.writes_files = out is not None or self.makes_folder
        if self.makes_folder:
            check_writable(RESULTS)

    def deliver(self, result: BaseResult) -> Path | None:
        """Returns the folder of which the summary speaks, or None if JSON was printed in its place."""
        if self._as_json:
            print_json(result.to_dict())
            return None
        # Save first, so that nothing is printed as a success if saving fails.
        folder = self._out or result.save()
        show(result.to_text)
        say(f"\nResults are in {folder}\nOpen {folder / REPORT}")
        return folder
