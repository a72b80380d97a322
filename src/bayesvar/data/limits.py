"""The largest input that is read. A century of daily prices is 25,000 rows and 2 MB."""

from bayesvar.errors import InputError

LIMITS = {"bytes": 500_000_000, "rows": 5_000_000, "columns": 20_000, "cells": 50_000_000}


def check_limits(**sizes: int) -> None:
    """Refuse input that is over a limit. The keywords are keys of `LIMITS`."""
    for unit, size in sizes.items():
        if size > LIMITS[unit]:
            raise InputError(
                f"Too large: it holds more than the limit of {LIMITS[unit]:,} {unit}. "
                "Keep only the markets and days that you need."
            )
