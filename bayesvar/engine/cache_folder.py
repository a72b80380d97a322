"""The folder that holds compiled programs: private, bounded in size, and safe to delete.

Loading an entry runs its code, so only a folder that nobody else can write to is used.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from bayesvar.atomic import PARTIAL, replacing

VARIABLE = "BAYESVAR_CACHE"
SUFFIX = ".entry"
# Room for about a thousand programs. Those used longest ago go first.
MAX_BYTES = 500 * 2**20
CHECKSUM_BYTES = hashlib.sha256().digest_size

_wanted = True


def use_cache(wanted: bool = True) -> None:
    """Switch the cache off or on for this process, as `--no-cache` does."""
    global _wanted
    _wanted = wanted


def is_wanted() -> bool:
    return _wanted and os.environ.get(VARIABLE, "").lower() != "off"


def folder() -> Path | None:
    """This user's folder; none if the cache is off, cannot be made, or is not private."""
    if not is_wanted():
        return None
    from platformdirs import user_cache_path

    user = os.getuid() if hasattr(os, "getuid") else None  # Windows guards the user's folders
    try:
        parent = Path(os.environ.get(VARIABLE) or user_cache_path("bayesvar")).expanduser()
        path = parent / ("programs" if user is None else f"programs-{user}")
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.lstat()
    except (OSError, RuntimeError):  # the second is a user without a home
        return None
    return path if user is None or (status.st_uid == user and not status.st_mode & 0o022) else None


def read(place: Path, name: str) -> bytes | None:
    """An entry's content; none if it is missing or damaged."""
    path = place / f"{name}{SUFFIX}"
    try:
        data = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    content = data[CHECKSUM_BYTES:]
    return content if data[:CHECKSUM_BYTES] == _checksum(name, content) else None


def write(place: Path, name: str, content: bytes) -> None:
    """Add or replace an entry. A full or read-only disk costs only the next run's time."""
    with suppress(OSError):
        with replacing(place / f"{name}{SUFFIX}", binary=True) as stream:
            os.chmod(stream.name, 0o600)
            stream.write(_checksum(name, content) + content)
        _trim(place)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _trim(place: Path) -> None:
    entries = []
    for entry in os.scandir(place):
        if entry.name.endswith((SUFFIX, PARTIAL)):
            with suppress(OSError):  # another process has just removed it
                entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES:
            with suppress(OSError):
                os.unlink(path)
