"""The last price behind a series of returns, which values a count of shares.

It is kept in `.attrs["closes"]`. pandas keeps attrs through cuts and arithmetic, and gives a
frame's attrs to each column, so each price stands under a fingerprint of its latest returns.
"""

import re
import zlib

import pandas as pd

_FINGERPRINT_DAYS = 20


def close_entry(returns: pd.Series, close: float | None) -> str:
    """The text that records a price. Those of a frame's markets are joined end to end."""
    return "" if close is None else f"{_fingerprint(returns)}={float(close)!r};"


def last_close(returns: object) -> float | None:
    """The price on the last day. None if there was none, or the returns have changed since."""
    if not (isinstance(returns, pd.Series) and "closes" in returns.attrs):
        return None
    found = re.search(f"{_fingerprint(returns.dropna())}=(.+?);", returns.attrs["closes"])
    return float(found[1]) if found else None


def _fingerprint(returns: pd.Series) -> str:
    return f"{zlib.crc32(returns.to_numpy(float)[-_FINGERPRINT_DAYS:].tobytes()):08x}"
