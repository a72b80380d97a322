"""Round numbers and dates to label an axis with."""

import math

import numpy as np

Ticks = list[tuple[float, str]]

# A unit of numpy's dates, how many of them make a step, and the form of a label.
DATE_STEPS = [
    *(("D", count, "%b %d") for count in (1, 2, 7, 14)),
    *(("M", count, "%b %Y") for count in (1, 2, 3, 6)),
    *(("Y", count, "%Y") for count in (1, 2, 5, 10, 20, 50, 100, 1000)),
]
DAYS_IN = {"D": 1, "M": 30.44, "Y": 365.25}


def number_ticks(low: float, high: float, most: int = 6, whole: bool = False) -> Ticks:
    """Multiples of 1, 2 or 5 times a power of ten."""
    least = max((high - low) / most, 1 if whole else 0)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(k * step, f"{k * step:,.10g}".replace("-", "−")) for k in multiples]


def date_ticks(low: float, high: float, most: int = 6) -> Ticks:
    """The starts of days, months or years. Dates are counted in days from 1970."""
    unit, count, form = next(s for s in DATE_STEPS if (high - low) / DAYS_IN[s[0]] / s[1] <= most)
    ends = np.array([math.floor(low), math.ceil(high)], "datetime64[D]")
    first, last = ends.astype(f"datetime64[{unit}]").astype(int)
    numbers = np.arange(first, last + 1)
    numbers = numbers[(numbers + 1970 * (unit == "Y")) % count == 0]
    days = numbers.astype(f"datetime64[{unit}]").astype("datetime64[D]")
    places = zip(days.astype(int).tolist(), days.tolist(), strict=True)
    return [(place, format(day, form)) for place, day in places if low <= place <= high]
