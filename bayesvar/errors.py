"""The errors and warnings that users can catch."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType


class InputError(ValueError):
    """Data or options that cannot be used. The message names the cause and the fix."""


class BayesvarWarning(UserWarning):
    """The base of every warning that bayesvar gives."""


class DataWarning(BayesvarWarning):
    """The data can be used, but something in them looks wrong."""


class FewHitsWarning(BayesvarWarning):
    """The training data hold too few tail days to pin down the quantile."""


class ConvergenceWarning(BayesvarWarning):
    """An estimate failed its checks, so its numbers should not be trusted."""


class UndefinedTestWarning(BayesvarWarning):
    """A test statistic does not exist for these forecasts, and is reported as NaN."""


def warn(message: str, category: type[BayesvarWarning]) -> None:
    """Give a warning that points at the user's line, however deep the package is."""
    package = Path(__file__).parent
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def noted(notes: list[str]) -> Iterator[None]:
    """Add the text of each DataWarning to `notes`. Every warning is still given, at the end."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            yield
    finally:
        for each in caught:
            notes += [str(each.message)] * issubclass(each.category, DataWarning)
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


class StoppedError(OSError):
    """A run cannot go on, though its input is sound: the disk is full, or the workers are gone."""
