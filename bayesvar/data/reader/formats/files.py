"""Get the bytes of a path, a stream or standard input, and unpack them."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any

from bayesvar.data.reader.options import check_limits
from bayesvar.errors import InputError
from bayesvar.text import listing

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
ZIP_MARK = b"PK\x03\x04"
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_CHUNK = 1 << 22
# zipfile raises the last two for encrypted members, unknown methods and bad offsets.
_UNPACKING_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    OverflowError,
    RuntimeError,
    ValueError,
)


@dataclass(frozen=True)
class File:
    """Unpacked content. It can be read again, which a pipe cannot."""

    name: str
    content: bytes


def name_of(source: object) -> str:
    """What messages call the source."""
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        return "stdin" if path == "-" else path
    name = getattr(source, "name", None)
    return name if isinstance(name, str) and name else "data"


def stem_of(name: str) -> str:
    """A file's name without folder or extensions."""
    path = PurePath(name)
    return PurePath(path.stem).stem if path.suffix.lower() in _PACKED_SUFFIXES else path.stem


def load(source: Any) -> File:
    """Read and unpack a path, '-' or an open file."""
    if isinstance(source, File):
        return source
    if hasattr(source, "read"):
        content = read_limited(source)
    elif os.fsdecode(source) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped in. Pipe a file in, or give its path.")
        content = read_limited(getattr(sys.stdin, "buffer", sys.stdin))
    else:
        content = _read_path(os.fsdecode(source))
    return File(name_of(source), _unpack(content))


def read_limited(stream: IO[Any]) -> bytes:
    """Read to the end, but stop as soon as the limit on size is passed."""
    chunks, size = [], 0
    try:
        while chunk := stream.read(_CHUNK):
            chunks.append(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
            size += len(chunk)
            check_limits(bytes=size)
    except UnicodeError:
        raise InputError("The stream cannot decode its own text. Open it in binary mode.") from None
    return b"".join(chunks)


def _read_path(name: str) -> bytes:
    if "://" in name:
        raise InputError("This is a web address, and a file is wanted. Download it first.")
    path = Path(os.path.expanduser(name))
    try:
        if path.is_dir():
            raise InputError("This is a folder, and a file is wanted.")
        check_limits(bytes=path.stat().st_size)
        with path.open("rb") as stream:
            return read_limited(stream)
    except InputError:
        raise
    except (FileNotFoundError, ValueError):
        raise InputError("No such file.") from None
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.") from None


def _unpack(content: bytes) -> bytes:
    try:
        for magic, opener in _PACKERS.items():
            if content.startswith(magic):
                with opener(io.BytesIO(content)) as stream:
                    return read_limited(stream)
        return _unzip(content) if content.startswith(ZIP_MARK) else content
    except InputError:
        raise
    except _UNPACKING_ERRORS:
        raise InputError("The compressed file is damaged, cut short or locked.") from None


def _unzip(content: bytes) -> bytes:
    """The one file in an archive. A workbook is an archive too, and stays whole."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "xl/workbook.xml" in names:
            return content
        if "mimetype" in names or "[Content_Types].xml" in names:
            raise InputError(
                "This office document is not an xlsx workbook. Save it as xlsx or CSV."
            )
        if len(names) != 1:
            raise InputError(
                f"One file is wanted, and the archive holds {listing(names)}. Unzip it."
            )
        check_limits(bytes=archive.getinfo(names[0]).file_size)
        with archive.open(names[0]) as stream:
            return read_limited(stream)
