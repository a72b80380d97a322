"""The file itself: plain data in netCDF, sealed with a checksum. See docs/saved-formats.md."""

import hashlib
import io
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from bayesvar import __version__
from bayesvar.atomic import replacing
from bayesvar.errors import InputError
from bayesvar.inference.plain import Saved
from bayesvar.outputs import FITS, check_output
from bayesvar.storage.migrations import migrated

FORMAT = 2
MARK, ARRAY = "bayesvar_format", "$array"
TREES = ("fits", "books")
SIGNATURE = b"\x89HDF\r\n\x1a\n"
HEAD_BYTES = 4096  # the mark is the first attribute, and so lies within them
# The seal follows the netCDF data, where readers ignore it. It can then be checked before HDF5
# sees a byte, which matters because that library can crash or hang on a damaged file.
SEAL = b"\nbayesvar sha256 "
SEAL_BYTES = len(SEAL) + 64


def write(
    path: Path, fits: list[Saved], posterior: Any = None, books: Sequence[Saved] = ()
) -> None:
    """Replace `path` with a file of fits, a `posterior` Dataset for arviz, and books' records."""
    check_target(path)
    content = _content(fits, posterior, books)
    try:
        with replacing(path, binary=True) as stream:
            stream.write(content + _seal(content))
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is unchanged. "
            "Check the folder's permissions and free space."
        ) from error


def read(path: Path) -> list[Saved]:
    return read_state(path)[0]


def read_state(path: Path) -> tuple[list[Saved], list[Saved]]:
    """A file's fits and books, once it has proved to be ours, whole, and of a known format."""
    check_ours(path)
    sealed = path.read_bytes()
    content = sealed[:-SEAL_BYTES]
    if sealed[-SEAL_BYTES:] != _seal(content):
        raise InputError(
            f"{path} is damaged: it was cut short or changed after it was saved. Restore a copy, "
            "or delete it and fit again."
        )
    with h5netcdf.File(io.BytesIO(content), "r") as file:
        if (format := file.attrs[MARK]) > FORMAT:
            raise InputError(
                f"{path} has format {format}, which is newer than the format {FORMAT} "
                f"that bayesvar {__version__} reads. Upgrade bayesvar."
            )
        parts = {name: each[...].tobytes() for name, each in file["bayesvar"].variables.items()}

    def with_arrays(item: Saved) -> Any:
        return _unpacked(parts["arrays"], **item[ARRAY]) if ARRAY in item else item

    fits, books = (json.loads(parts.get(name, "[]"), object_hook=with_arrays) for name in TREES)
    return [migrated(record, format) for record in fits], books


def check_ours(path: Path) -> None:
    """Either end of a file, whole or not, shows that bayesvar wrote it."""
    try:
        with path.open("rb") as stream:
            head = stream.read(HEAD_BYTES)
            stream.seek(max(os.fstat(stream.fileno()).st_size - SEAL_BYTES, 0))
            end = stream.read(len(SEAL))
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check the path."
        ) from None
    if not (end == SEAL or (head.startswith(SIGNATURE) and MARK.encode() in head)):
        raise InputError(
            f"{path} is not a file that bayesvar saved, or is damaged beyond recognition. It is "
            "left as it is; name another file."
        )


def check_target(path: Path) -> None:
    check_output(path, FITS)
    if not os.path.isdir(path.parent):
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")


def has_content(path: Path) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _seal(content: bytes) -> bytes:
    return SEAL + hashlib.sha256(content).hexdigest().encode()


def _content(fits: list[Saved], posterior: Any, books: Sequence[Saved]) -> bytes:
    arrays, buffer = _Arrays(), io.BytesIO()
    texts = {
        name: json.dumps(arrays.packed(tree), allow_nan=False, separators=(",", ":")).encode()
        for name, tree in zip(TREES, (fits, books), strict=True)
    }
    with h5netcdf.File(buffer, "w") as file:
        file.attrs[MARK], file.attrs["bayesvar_version"] = FORMAT, __version__
        group = file.create_group("bayesvar")
        for name, text in texts.items():
            _add(group, name, (f"{name}_byte",), np.frombuffer(text, np.uint8))
        # As words, the numbers' bytes are sorted by their place, and their exponents compress.
        data = b"".join(arrays.offsets)
        _add(group, "arrays", ("arrays_word",), np.frombuffer(data + bytes(-len(data) % 8), "<u8"))
        if posterior is not None:
            group = file.create_group("posterior")
            group.attrs.update(posterior.attrs)
            for name, variable in posterior.variables.items():
                _add(group, name, variable.dims, variable.values)
    return buffer.getvalue()


def _add(group: Any, name: str, dims: tuple[str, ...], values: np.ndarray) -> None:
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    group.create_variable(
        name, dims, data=values, compression="gzip", compression_opts=1, shuffle=True
    )


class _Arrays:
    """Moves the arrays of a tree into one run of bytes, where equal ones share their place.

    A netCDF variable for each would take seconds to write for a few dozen markets.
    """

    def __init__(self) -> None:
        self.offsets: dict[bytes, int] = {}
        self._size = 0

    def packed(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self.packed(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.packed(item) for item in value]
        if isinstance(value, str):
            return value
        beyond_json = isinstance(value, float) and not math.isfinite(value)
        if beyond_json or isinstance(value, np.ndarray | np.generic):
            return {ARRAY: self._placed(np.asarray(value))}
        return value

    def _placed(self, array: np.ndarray) -> Saved:
        # NumPy sums in the order of memory, so the last bit of a mean depends on the layout.
        axes = np.argsort([-abs(stride) for stride in array.strides], kind="stable").tolist()
        stored = array.transpose(axes).astype(array.dtype.newbyteorder("<"))
        data = stored.tobytes()
        if data not in self.offsets:
            self.offsets[data], self._size = self._size, self._size + len(data)
        offset = self.offsets[data]
        return {"dtype": stored.dtype.str, "shape": stored.shape, "axes": axes, "offset": offset}


def _unpacked(arrays: bytes, dtype: str, shape: list[int], axes: list[int], offset: int) -> Any:
    stored = np.frombuffer(arrays, dtype, math.prod(shape), offset).reshape(shape)
    return stored.astype(stored.dtype.newbyteorder("=")).transpose(np.argsort(axes).tolist())[()]
