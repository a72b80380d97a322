"""Years that are not counted in the common era: those of Japan, Taiwan and Thailand."""

import re
import unicodedata
from collections.abc import Callable

import pyarrow as pa

from bayesvar.data.reader.tables.cells import ERA, distinct, matches
from bayesvar.errors import InputError

TAIWAN, THAILAND = 1911, -543  # to add to a year of the era
# The year before each era's first. Japan's Ministry of Finance writes only an era's initial.
_NAMED = {"昭和": 1925, "平成": 1988, "令和": 2018, "S": 1925, "H": 1988, "R": 2018}
_NAMED |= {"民國": TAIWAN, "民国": TAIWAN}
_MONTH_AND_DAY = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_TAIWANESE = rf"(?:0[5-9]|1[0-4])\d(?:[-/.年] ?\d\d?[-/.月] ?\d\d?日?|{_MONTH_AND_DAY})"
_BUDDHIST_YEAR = r"25\d\d"
_BUDDHIST = rf"{_BUDDHIST_YEAR}(?:\D.*|{_MONTH_AND_DAY})|.*\D{_BUDDHIST_YEAR}"
_THAI_MONTHS = (
    *("ม.ค.|มกราคม", "ก.พ.|กุมภาพันธ์", "มี.ค.|มีนาคม", "เม.ย.|เมษายน", "พ.ค.|พฤษภาคม", "มิ.ย.|มิถุนายน"),
    *("ก.ค.|กรกฎาคม", "ส.ค.|สิงหาคม", "ก.ย.|กันยายน", "ต.ค.|ตุลาคม", "พ.ย.|พฤศจิกายน", "ธ.ค.|ธันวาคม"),
)
_THAI = r"(\d\d?)[- ]?([ก-๙.]+)[- ]?(?:25)?(\d\d)"
_HIJRI = r"1[34]\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]1[34]\d\d"


def to_common_era(cells: pa.Array, cite: Callable[[int], str]) -> tuple[pa.Array, str]:
    """The dates with their years in the common era, and the name of any era that they were in.

    Only most of a column can show an era: one year like 2567 or 105 is a slip of the hand.
    """
    if matches(cells, _HIJRI).mean() > 0.5:
        raise InputError(
            f"{cite(0)}, which seems to be in the Persian or the Islamic calendar. Their months "
            "are not those of the Gregorian calendar: convert the dates to it."
        )
    taiwanese = matches(cells, _TAIWANESE)
    # The year 100 follows 99, which is written with two digits.
    turn = matches(cells, rf"[5-9]\d(?:[-/.年] ?\d\d?[-/.月] ?\d\d?日?|{_MONTH_AND_DAY})")
    if matches(cells, rf"{ERA}.*").mean() > 0.5:
        rewrite, era = _from_named, "named eras"
    elif taiwanese.mean() > 0.5 or (taiwanese.sum() > 1 and (taiwanese | turn).all()):
        rewrite, era = _from_taiwanese, "Taiwan's era"
    elif matches(cells, f"{_BUDDHIST}|{_THAI}").mean() > 0.5:
        rewrite, era = _from_buddhist, "the Buddhist era"
    else:
        return cells, ""
    texts, which = distinct(cells)
    return pa.array([rewrite(text) for text in texts]).take(which), era


def _from_named(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).replace("元年", "1年")
    found = re.fullmatch(r"(\D+?)\.? ?(\d{1,3})(\D.*)", plain)
    if not found or found[1] not in _NAMED:
        return text
    return f"{_NAMED[found[1]] + int(found[2])}{found[3]}"


def _from_taiwanese(text: str) -> str:
    found = re.fullmatch(r"(\d{2,3})(\d{4}|\D.*)", text)
    return f"{TAIWAN + int(found[1])}{found[2]}" if found else text


def _from_buddhist(text: str) -> str:
    if thai := re.fullmatch(_THAI, text):
        for month, names in enumerate(_THAI_MONTHS, start=1):
            if thai[2] in names.split("|"):
                return f"{2500 + THAILAND + int(thai[3])}-{month}-{thai[1]}"
    year = rf"^{_BUDDHIST_YEAR}|(?<=\D){_BUDDHIST_YEAR}$"
    return re.sub(year, lambda found: str(THAILAND + int(found[0])), text, count=1)
