"""Where compiled code is kept."""

import os
import tempfile
from pathlib import Path


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def cache_folder(name: str) -> Path:
    """Return a writable folder: in the user's cache, or else under the temporary folder."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folder = Path(home_cache, "rbl-fenicsx", name)
    if folder.is_absolute() and _is_writable(folder):
        return folder
    private = Path(tempfile.gettempdir(), f"rbl-fenicsx-{os.getuid()}")
    private.mkdir(mode=0o700, exist_ok=True)
    # Code is loaded from here, so a folder that someone else made will not do.
    if private.lstat().st_uid == os.getuid() and _is_writable(private / name):
        return private / name
    return Path(tempfile.mkdtemp(prefix="rbl-fenicsx-"))
