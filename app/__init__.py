"""Heartloom's platform. docs/compatibility.md lists what is public; the rest is private."""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path


def _find_room_for_compiled_code() -> None:
    """numba refuses to start if it can write neither beside the sources nor in the user's home."""
    beside = Path(__file__).parent / "signals" / "__pycache__"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    if "NUMBA_CACHE_DIR" in os.environ or _can_write(beside) or _can_write(Path(home, "numba")):
        return
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"heartloom-compiled-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        # What lies there is run, so a folder that someone else could have filled will not do.
        found = folder.lstat()
        private = (found.st_uid, found.st_mode) == (os.getuid(), stat.S_IFDIR | 0o700)
        os.environ["NUMBA_CACHE_DIR"] = (
            str(folder) if private else tempfile.mkdtemp(prefix="heartloom-compiled-")
        )


def _can_write(folder: Path) -> bool:
    """Whether files can be put there, once any missing folders are made."""
    nearest = next((each for each in (folder, *folder.parents) if os.access(each, os.F_OK)), folder)
    return folder.is_absolute() and os.access(nearest, os.W_OK) and nearest.is_dir()


if os.name == "posix":
    _find_room_for_compiled_code()
