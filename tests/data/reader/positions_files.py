"""What the tests of files of positions share."""

import pytest

from bayesvar.data.reader.positions.read import read_positions


def reader(folder, usual):
    """Reads a text as a file in `folder`, with any changes to the `usual` context."""

    def read(text, encoding="utf-8", **context):
        (folder / "book.csv").write_text(text, encoding)
        return read_positions(folder / "book.csv", usual._replace(**context))

    return read


def sizes(positions):
    return pytest.approx(positions.lots.groupby("series")["size"].sum().to_dict())
