"""Make a table of a Parquet file, reading each column of floats only if it is needed."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bayesvar.data.reader.formats.dataframe import Unread, parts_table
from bayesvar.data.reader.options import LIMITS, check_limits, too_large
from bayesvar.data.reader.tables.cells import SAMPLE_ROWS
from bayesvar.data.reader.tables.table import Table
from bayesvar.errors import InputError
from bayesvar.text import quote


def parquet_table(content: bytes, columns_named: bool) -> Table:
    """The table, if it is within the limits.

    Text that is too large to unpack is an error, unless the user has named the columns to read.
    """
    with _damage_reported():
        file = _File(content)
        shape = file.schema.empty_table().to_pandas()
        described = file.schema.pandas_metadata or {}
        index = [name for name in described.get("index_columns", []) if isinstance(name, str)]
        fields = [field for field in file.schema if field.name not in index]
        floats = [field.name for field in fields if pa.types.is_floating(field.type)]
        unread: dict[str, Unread] = {}
        for field in file.schema:
            if field.name not in floats and not file.admit(field):
                if field.name in index or not columns_named:
                    raise _too_much_text(field.name)
                unread[field.name] = Unread(pd.Series(["text"]), partial(_refuse, field.name))
        if floats and file.rows:
            head = next(file.reader.iter_batches(SAMPLE_ROWS, columns=floats, use_threads=False))
            for name, values in zip(floats, head.columns, strict=True):
                unread[name] = Unread(values.to_pandas(), partial(file.floats, name))
        rest = [name for name in file.schema.names if name not in unread]
        frame = file.read(rest).to_pandas(use_threads=False)
        parts = (part for _, part in frame.items())
        columns = [unread.get(field.name) or next(parts) for field in fields]
    return parts_table(frame.index if index else pd.RangeIndex(file.rows), shape.columns, columns)


class _File:
    """A Parquet file that counts what is unpacked from it."""

    def __init__(self, content: bytes) -> None:
        self.plain = pq.ParquetFile(io.BytesIO(content))
        self.schema, metadata = self.plain.schema_arrow, self.plain.metadata
        groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
        self.rows = sum(group.num_rows for group in groups)
        check_limits(rows=self.rows, columns=metadata.num_columns)
        if len(set(self.schema.names)) < len(self.schema):
            raise InputError("Two columns have the same name. Give each its own.")
        self.chunks: dict[str, list[pq.ColumnChunkMetaData]] = {}
        for group in groups:
            for chunk in map(group.column, range(group.num_columns)):
                self.chunks.setdefault(chunk.path_in_schema, []).append(chunk)
        # As a dictionary, a text that is repeated is held only once.
        self.texts = [
            name
            for name, chunks in self.chunks.items()
            if chunks[0].physical_type == "BYTE_ARRAY" and not _by_prefix(chunks)
            if name in self.schema.names and not pa.types.is_decimal(self.schema.field(name).type)
        ]
        self.reader = pq.ParquetFile(io.BytesIO(content), read_dictionary=self.texts)
        self.bytes = self.cells = 0

    def admit(self, field: pa.Field) -> bool:
        """Count a column towards the limits, unless its text would pass the limit on bytes."""
        size = self._unpacked_size(field)
        if self.bytes + size > LIMITS["bytes"]:
            return False
        self.bytes, self.cells = self.bytes + size, self.cells + self.rows
        check_limits(cells=self.cells)
        return True

    def read(self, names: list[str]) -> pa.Table:
        table = self.reader.read(names, use_threads=False)
        table.validate(full=True)
        return table

    def floats(self, name: str) -> pd.Series:
        with _damage_reported():
            if not self.admit(self.schema.field(name)):
                raise too_large("bytes")
            return self.read([name]).column(0).to_pandas()

    def _unpacked_size(self, field: pa.Field) -> int:
        """In bytes. The file's own figure counts a repeated value only once."""
        name = field.name
        nested = (path for path in self.chunks if path.startswith(f"{name}."))
        chunks = self.chunks.get(name) or [chunk for path in nested for chunk in self.chunks[path]]
        stored = sum(chunk.total_uncompressed_size for chunk in chunks)
        # No value is longer than the chunk that holds it.
        bound = sum(chunk.total_uncompressed_size * chunk.num_values for chunk in chunks)
        if stored > LIMITS["bytes"]:
            return stored
        if name in self.texts:
            parts = self.read([name]).column(0).chunks
            lengths = (pc.binary_length(part.dictionary).take(part.indices) for part in parts)
            return sum(pc.sum(each).as_py() or 0 for each in lengths)
        if name in self.chunks and chunks[0].physical_type != "BYTE_ARRAY":
            fixed = pa.types.is_fixed_size_binary(field.type)
            return self.rows * (field.type.byte_width if fixed else 8)
        if 8 * sum(chunk.num_values for chunk in chunks) > LIMITS["bytes"]:
            return bound
        size, step = 0, max(1, self.rows * LIMITS["bytes"] // (4 * bound + 1))
        for batch in self.plain.iter_batches(min(step, 1 << 16), columns=[name], use_threads=False):
            if (size := size + batch.nbytes) > LIMITS["bytes"]:
                break
        return size


def _by_prefix(chunks: list[pq.ColumnChunkMetaData]) -> bool:
    """Whether the text is in a delta encoding, which Arrow cannot read as a dictionary."""
    return any(name.startswith("DELTA") for chunk in chunks for name in chunk.encodings)


def _too_much_text(name: str) -> InputError:
    return InputError(
        f"Too large: with column {quote(name)} unpacked, it passes the limit of "
        f"{LIMITS['bytes']:,} bytes. Save the file without that column."
    )


def _refuse(name: str) -> pd.Series:
    raise _too_much_text(name)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError("Too large for this machine's memory. Keep fewer columns.") from None
    except Exception:  # damaged pandas metadata fail in any number of ways
        raise InputError("The Parquet file is damaged or cut short.") from None
