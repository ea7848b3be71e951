"""The folder in which compiled code is kept between runs."""

from __future__ import annotations

import os
from pathlib import Path


def private_folder(*inside: str) -> Path | None:
    """The cache, or a folder `inside` it; None if the cache is off or cannot be trusted."""
    setting = os.environ.get("EPIZOO_CACHE_DIR")
    if setting == "":
        return None
    try:
        folder = Path(setting or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "epizoo")
        for name in ("", *inside):
            folder /= name
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.stat()
            # The cache holds machine code, so nobody else may be able to write to it.
            if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
    except (OSError, RuntimeError):
        return None
    return folder
