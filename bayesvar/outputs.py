"""Where a page, a fit or a prior may be written, so that nothing else is lost or misnamed."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from bayesvar.atomic import replaceable
from bayesvar.errors import InputError

HEAD_BYTES = 4096
# Endings by which people and programs choose how to open a file.
KNOWN_SUFFIX = re.compile(
    r"\.(html?|nc|json|csv|tsv|xls[xmb]?|ods|parquet|feather|pdf|docx?|pptx?|png|jpe?g|svg|zip|gz"
    r"|py|ipynb)"
)


class Output(NamedTuple):
    """A kind of file that bayesvar writes."""

    format: str
    example: str
    suffixes: tuple[str, ...]
    opening: bytes  # a pattern that the first bytes match
    tolerated: tuple[str, ...] = ()  # other endings that programs give their own saved data


PAGE = Output("an HTML page", "report.html", (".html", ".htm"), rb"(?i)\s*<(!doctype )?html")
FITS = Output(
    "a netCDF file", "fit.nc", (".nc",), rb"(?s)\x89HDF.*bayesvar_format", (".json", ".zip", ".gz")
)
PRIOR = Output("a JSON file", "prior.json", (".json",), rb'(?s)\{\s*"format".*"coefficients"')


def check_output(path: object, kind: Output) -> Path:
    """Return `path` if a file of this kind can go there. Call it before the work.

    A file of the same kind is replaced whatever its name, and one of no kind that bayesvar
    writes only under the kind's own suffix. A link is judged by both its name and its target's.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path must name a file, such as {kind.example!r}; got a {type(path).__name__}."
        )
    path = Path(os.path.expanduser(path))
    try:
        why = _objection(path, kind)
    except (OSError, ValueError) as error:  # the second is a null in the name
        why = getattr(error, "strerror", None) or str(error)
    if why:
        raise InputError(f"Cannot write {path}: {why}. Give a file name such as {kind.example}.")
    return path


def _objection(path: Path, kind: Output) -> str | None:
    head = b""
    if replaceable(path):
        with path.open("rb") as stream:
            head = stream.read(HEAD_BYTES)
    if re.match(kind.opening, head):
        return None
    suffixes = [each.suffix.lower() for each in (path, Path(os.path.realpath(path)))]
    of_another_kind = any(re.match(other.opening, head) for other in (PAGE, FITS, PRIOR))
    if head and (of_another_kind or suffixes[-1] not in kind.suffixes):
        return f"it holds something other than {kind.format} of bayesvar's, and is left as it is"
    for suffix in suffixes:
        if KNOWN_SUFFIX.fullmatch(suffix) and suffix not in (*kind.suffixes, *kind.tolerated):
            return f"the output is {kind.format}, and the name says {suffix}"
    return None
