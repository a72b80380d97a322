"""The folder in which a backtest or a study keeps its finished work. See docs/saved-formats.md."""

import gzip
import json
import os
import threading
import time
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, cast

import numpy as np

from bayesvar.atomic import PARTIAL, replaceable, replacing
from bayesvar.errors import DataWarning, InputError, StoppedError, warn
from bayesvar.execution.manifest import MANIFEST, Manifest
from bayesvar.failures import Result

if TYPE_CHECKING:
    import pandas as pd


PIECES, LOCK, SUFFIX = "finished", ".bayesvar.lock", ".json.gz"
LONGEST_NAME = 255  # on every common file system


class NoCheckpoint:
    """Where a run's results go. This one, for a run with no folder, keeps nothing."""

    def finished(self) -> dict[str, Result]:
        return {}

    def continued(self, methods: dict[str, Any]) -> dict[str, Any]:
        """Models with their settings, under the default prior that the run began with."""
        return methods

    def add(self, name: str, result: Result) -> None:
        """Keep a task's result. Any thread may call this."""

    def flush(self) -> None:
        """Write what has been added and is still waiting."""

    def write_tables(self, tables: Mapping[str, "pd.DataFrame"]) -> None:
        """Write the run's final tables, by file name."""


class Checkpoint(NoCheckpoint):
    """A locked folder. Results that arrive within `pause` seconds of a write share the next."""

    def __init__(self, path: Path, manifest: Manifest, pause: float) -> None:
        self._path, self._own, self._pause = path, manifest, pause
        self.first = manifest  # that of the run which began the folder
        self._waiting: dict[str, Result] = {}
        self._written, self._open, self._mutex = -np.inf, True, threading.RLock()

    def finished(self) -> dict[str, Result]:
        results: dict[str, Result] = {}
        versions = {self.first.bayesvar}
        for piece in sorted((self._path / PIECES).glob(f"*{SUFFIX}")):
            try:
                version, found = self._read(piece)
            except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError):
                warn(f"{piece} is damaged, so its work is done again.", DataWarning)
                with suppress(OSError):
                    piece.unlink()
            else:
                results |= found
                versions.add(version)
        if results and (others := sorted(versions - {self._own.bayesvar})):
            warn(
                f"The run in {self._path} holds work of bayesvar {' and '.join(others)}, and this "
                f"is {self._own.bayesvar}. That work is kept and any rest is computed, so "
                "versions are mixed. For the numbers of one version, choose another folder.",
                DataWarning,
            )
        return results

    def continued(self, methods: dict[str, Any]) -> dict[str, Any]:
        return {
            name: one._replace(settings=replace(one.settings, jeffreys=self.first.jeffreys))
            for name, one in methods.items()
        }

    def add(self, name: str, result: Result) -> None:
        with self._mutex:
            self._waiting[name] = result
            if time.monotonic() - self._written >= self._pause:
                self.flush()

    def flush(self) -> None:
        with self._mutex:
            if not (self._waiting and self._open):
                return
            made_by = {"run": self.first.digest, "bayesvar": self._own.bayesvar}
            content = made_by | {"results": self._waiting}
            text = json.dumps(content, default=lambda array: array.tolist())
            piece = self._path / PIECES / f"{uuid.uuid4().hex}{SUFFIX}"
            with writing_to(self._path):
                piece.parent.mkdir(exist_ok=True)
                with replacing(piece, binary=True) as stream:
                    stream.write(gzip.compress(text.encode(), compresslevel=1))
            self._waiting, self._written = {}, time.monotonic()

    def write_tables(self, tables: Mapping[str, "pd.DataFrame"]) -> None:
        from bayesvar.export import write_records

        for name, frame in tables.items():
            with writing_to(self._path), replacing(self._path / name) as stream:
                write_records(frame, "csv", cast(TextIO, stream))

    def close(self) -> None:
        """Save what can be saved. Threads that finish later write nothing, having no lock."""
        with self._mutex:
            with suppress(StoppedError):
                self.flush()
            self._open = False

    def _read(self, piece: Path) -> tuple[str, dict[str, Result]]:
        """The version that wrote a piece, and its results."""
        content = json.loads(gzip.decompress(piece.read_bytes()))
        if content["run"] not in (self.first.digest, self._own.digest):
            raise ValueError
        return str(content.get("bayesvar", self.first.bayesvar)), {
            name: {k: np.array(v) if isinstance(v, list) else v for k, v in result.items()}
            for name, result in content["results"].items()
        }


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoppedError(
            f"Cannot write to {path}: {error.strerror or error}. The work saved so far is safe. "
            "Mend that and run the same again, to go on from there."
        ) from error


@contextmanager
def run_folder(
    out: Any, manifest: Manifest, outputs: Sequence[str], pause: float = 0.0
) -> Iterator[Checkpoint]:
    """Take `out` for this run, or refuse and leave it as it is. `outputs` are its final files."""
    from filelock import FileLock, Timeout

    path = check_folder(out)
    _check_owner(path, manifest, outputs)  # before the lock, whose file would be a change
    lock = FileLock(path / LOCK, blocking=False)
    with writing_to(path):
        path.mkdir(parents=True, exist_ok=True)
        with suppress(Timeout):
            lock.acquire()
    if not lock.is_locked:
        raise InputError(
            f"Another run is using {path}. Wait for it to end, or choose another folder."
        )
    folder, new = Checkpoint(path, manifest, pause), False
    try:
        earlier = _check_owner(path, manifest, outputs)
        with writing_to(path):
            if earlier is None:
                new = True
                manifest.write(path)
            else:
                folder.first = earlier
                if earlier.bayesvar == manifest.bayesvar:
                    manifest.warn_of_libraries(earlier, path)
                _remove_partials(path, outputs)
        yield folder
    except (InputError, StoppedError):
        folder.close()
        # A run that saved nothing must not bar the folder to its corrected self.
        if new and not any((path / PIECES).glob("*")):
            with suppress(OSError):
                (path / MANIFEST).unlink(missing_ok=True)
                (path / PIECES).rmdir()
        raise
    finally:
        folder.close()
        lock.release()


def check_folder(out: Any) -> Path:
    """Find out before the work, not after it."""
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be the path of a folder; got {out!r}.")
    path = Path(out)
    if any(len(os.fsencode(part)) > LONGEST_NAME for part in path.parts):
        raise InputError(f"out (--out) has a name of over {LONGEST_NAME} bytes. Shorten it.")
    nearest = next(p for p in (path.absolute(), *path.absolute().parents) if os.path.lexists(p))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(
            f"out (--out) needs a folder that can be written to, and {nearest} is none."
        )
    return path


def _check_owner(path: Path, manifest: Manifest, outputs: Sequence[str]) -> Manifest | None:
    """The manifest of the folder if it holds this run, and None if it is free."""
    if os.path.lexists(path / MANIFEST):
        earlier = Manifest.read(path)
        manifest.check_same(earlier, path)
        for name in outputs:
            try:
                replaceable(path / name)
            except OSError as error:
                raise InputError(
                    f"Cannot write {path / name}: {error.strerror}. Move it away."
                ) from None
        return earlier
    if taken := [name for name in (*outputs, PIECES) if os.path.lexists(path / name)]:
        raise InputError(
            f"{path} has no {MANIFEST}, so its {', '.join(taken)} may not be overwritten. "
            "Choose another folder, or move them away."
        )
    return None


def _remove_partials(path: Path, outputs: Sequence[str]) -> None:
    """What a killed run left half written."""
    for pattern in (f"{PIECES}/.*", *(f".{name}.*" for name in (*outputs, MANIFEST))):
        for partial in path.glob(pattern + PARTIAL):
            partial.unlink()
