"""Writing files so that a reader never sees half of one, even after a crash."""

import errno
import glob
import os
import stat
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

PARTIAL = ".partial"
NAME_LENGTH = 50  # of the name's part in a partial file's, which must fit in 255 bytes
# A writer locks its partial file before the first byte, so an empty one may be about to be locked.
SECONDS_TO_LOCK = 60


@contextmanager
def replacing(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """Write beside `path`, and put the file in place only once it is whole and on disk.

    A link is followed, and an earlier file passes on its permissions. Anything else in the way,
    such as a pipe or a device, is an OSError.
    """
    earlier = replaceable(path)
    path = Path(os.path.realpath(path))
    stem = f".{path.name[:NAME_LENGTH]}."
    for left in path.parent.glob(glob.escape(stem) + "[0-9a-f]" * 8 + PARTIAL):
        _remove_if_stale(left)
    partial = path.with_name(f"{stem}{uuid.uuid4().hex[:8]}{PARTIAL}")
    text: dict[str, Any] = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    try:
        with partial.open("xb") if binary else partial.open("x", **text) as stream:
            with suppress(OSError):  # not every file system has locks
                _lock(stream)
            if earlier is not None:
                _inherit(partial, earlier)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            if sys.platform == "win32":  # it renames no open file
                stream.close()
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def replaceable(path: Path) -> os.stat_result | None:
    """The status of the file at `path`, if there is one. An OSError says why it must stay."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe, socket or device"
        raise OSError(errno.EINVAL, f"it is not a file, but {kind}", str(path))
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only", str(path))
    return status


def _inherit(partial: Path, earlier: os.stat_result) -> None:
    """As far as this user and the file system allow."""
    if sys.platform != "win32":
        for owner, group in ((-1, earlier.st_gid), (earlier.st_uid, -1)):
            with suppress(OSError):
                os.chown(partial, owner, group)
    with suppress(OSError):
        partial.chmod(stat.S_IMODE(earlier.st_mode))


def _lock(stream: IO[Any]) -> None:
    """Mark a file as in use, until it is closed. Windows does so by itself."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_if_stale(partial: Path) -> None:
    """Remove what a killed process left, and never what a live one is writing."""
    with suppress(OSError):
        status = partial.lstat()
        locked_by_now = status.st_size or time.time() - status.st_mtime > SECONDS_TO_LOCK
        if stat.S_ISREG(status.st_mode) and locked_by_now:
            with partial.open("r+b") as stream:
                _lock(stream)
            partial.unlink()
