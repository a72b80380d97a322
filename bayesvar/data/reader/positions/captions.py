"""What the captions of a sheet, such as "Short positions", say of the rows below them."""

import re
from collections.abc import Callable

import numpy as np

from bayesvar.data.reader.positions.fields import Fields

_NOTHING = re.compile(r"(?i)\b(?:no|none|nil)\b")  # below the caption of an empty section


def said_above(fields: Fields, read: Callable[[str], str]) -> np.ndarray:
    """For each row, what `read` makes of the caption in force, or "".

    The next caption ends one, unless that has captions of its own: "Sold short", then "Banks".
    """
    cells = fields.sheet.cells
    lone = np.append((cells != "").sum(axis=1) == 1, False)
    lone[fields.rows] = False
    places, said, outer = np.flatnonzero(lone), [""], False
    for row in places:
        own = read("".join(cells[row]))
        if own:
            outer = bool(lone[row + 1]) and not _NOTHING.search("".join(cells[row + 1]))
        said.append(own or said[-1] * outer)
    above = np.array(said, object)[np.searchsorted(places, fields.rows)]
    nearest = {caption: read(caption) for caption in {*fields.captions}}
    return np.array([nearest[c] or s for c, s in zip(fields.captions, above, strict=True)], object)
