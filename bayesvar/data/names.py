"""Find the series that a name means, in whichever vendor's spelling it comes."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from bayesvar.errors import InputError
from bayesvar.text import choices, listing

# Exchanges' marks by their currency: first those after a point (Yahoo, Reuters, Stooq), then those
# after a space or beside a colon (Bloomberg, Google, ISO 10383).
_EXCHANGES = {
    "USD": ("US O N OQ K", "US UN UW UQ UP NYSE NASDAQ NYSEARCA AMEX BATS XNYS XNAS ARCX"),
    "CAD": ("TO V NE VN", "CN CT TSX TSE XTSE"),
    "GBX": ("L UK", "LN LSE LON XLON"),
    "EUR": (
        "DE F PA AS MI MC BR LS HE VI IR",
        "GY GR FP NA IM SM SQ BB PL FH AV ETR FRA EPA AMS BIT BME XETR XPAR XAMS XMIL XBRU XHEL",
    ),
    "CHF": ("SW S", "SW VX SWX XSWX XVTX"),
    "SEK": ("ST", "SS STO XSTO XOME"),
    "NOK": ("OL", "NO OSL XOSL"),
    "DKK": ("CO", "DC CPH XCSE"),
    "PLN": ("WA", "PW WSE XWAR"),
    "JPY": ("T JP", "JP JT TYO XTKS"),
    "HKD": ("HK", "HK HKG HKEX XHKG"),
    "CNY": ("SS SZ SH", "CH C1 C2 CG CS SHA SHE XSHG XSHE"),
    "KRW": ("KS KQ", "KS KRX XKRX"),
    "TWD": ("TW TWO", "TT TPE XTAI"),
    "INR": ("NS BO", "IN IS NSE BSE BOM XNSE"),
    "SGD": ("SI", "SP SGX XSES"),
    "AUD": ("AX", "AU AT ASX XASX"),
    "NZD": ("NZ", "NZ NZE XNZE"),
    "BRL": ("SA", "BZ BVMF"),
    "MXN": ("MX", "MM BMV XMEX"),
    "TRY": ("IS", "TI IST XIST"),
    "ZAC": ("JO", "SJ JSE XJSE"),
    "ILA": ("TA", "IT TLV XTAE"),
}
_AFTER_POINT, _APART = (
    {mark: currency for currency, marks in _EXCHANGES.items() for mark in marks[kind].split()}
    for kind in (0, 1)
)
# Vendors' names for the same index, by its currency.
_INDICES = {
    "USD": "SPX GSPC SP500 INX, CCMP IXIC, NDX, INDU DJI DJIA, RTY RUT",
    "EUR": "DAX GDAXI, CAC FCHI CAC40, SX5E STOXX50E",
    "GBP": "UKX FTSE FTSE100",
    "JPY": "NKY N225 NIKKEI225",
    "CHF": "SMI SSMI",
    "INR": "NIFTY NSEI NIFTY50",
}
_SAME_INDEX = {
    name: (names.split()[0], currency)
    for currency, indices in _INDICES.items()
    for names in indices.split(", ")
    for name in names.split()
}
# What vendors, downloads and company law add to a name.
_ADDITIONS = re.compile(
    r"^HISTORICAL ?DATA[ _]|^A(?=\d{6}$)|"
    r"(?:[ _-](?:EQUITY|INDEX|COMDTY|CURNCY|EQ|HISTORICAL DATA|HISTORY|PRICES|DAILY)|(?<=_US)_D|"
    r",? (?:INC|CORP|CORPORATION|CO|PLC|LTD|AG|SA|SE|NV)\.?|=F|-USD|-B[EZ]|\*)+$"
)
# "Apple Inc (AAPL)", "AAPL - Apple Inc" and "7203 トヨタ". One letter in brackets is more often a
# share class.
_TICKER_WITHIN = re.compile(
    r".+ \(([A-Z\d][A-Z\d.:/-]+)\)|([A-Z\d][A-Z\d.:/]*) - \D+|(\d{3}[A-Z\d]{1,3}) [^ -~].*"
)
_NOT_THE_SHARE = re.compile(r"(?i)\b(?:short|inverse|bear|bull|puts?|calls?|warrants?|\dx)\b|%")
_COUNTRIES_FIRST = ("US", "HK", "SH", "SZ", "JP")  # as in US.AAPL and SH600519
_LONGEST_NAME = 120


class Listed(NamedTuple):
    """A name taken apart."""

    root: str
    exchange: str  # its mark, or "" if the name has none
    currency: str  # that of the exchange


def split_exchange(name: object) -> Listed:
    """Both "7203.T" and "7203 JT Equity" give the root 7203 and the yen."""
    text = _ADDITIONS.sub("", str(name)[:_LONGEST_NAME].strip().upper())
    root, exchange, currency = text, "", ""
    before, colon, after = text.partition(":")
    if colon and before in _APART:
        root, exchange, currency = after, before, _APART[before]
    elif found := re.fullmatch(r"(.+)([. _:])([A-Z]+\d?)", text):
        marks = _AFTER_POINT if found[2] == "." else _APART
        if found[3] in marks:
            root, exchange, currency = found[1], found[3], marks[found[3]]
    country, _, rest = re.sub(r"^(SH(?=[569])|SZ)(?=\d{6}$)", r"\1.", text).partition(".")
    if not exchange and country in _COUNTRIES_FIRST and len(rest) > 1:
        root, exchange, currency = rest, country, _AFTER_POINT[country]
    root = _letters(root)
    root = root.lstrip("0") if root.isdigit() else _SAME_INDEX.get(root, [root])[0]
    return Listed(root, exchange, currency)


def quoted_currencies(names: Iterable[Any]) -> dict[Any, str]:
    """Each series' currency as its name suggests, or "". Yahoo marks all but US listings."""
    found = {name: split_exchange(name).currency if "." in str(name) else "" for name in names}
    if not any(found.values()):
        return found
    for name in (name for name, currency in found.items() if not currency):
        if index := _SAME_INDEX.get(_letters(name)):
            found[name] = index[1]
        elif re.fullmatch(r"[A-Z]{1,5}([-.][A-C])?", str(name)):
            found[name] = "USD"
    return found


def _is_respelt(label: object, name: object) -> bool:
    """Whether a match rests on more than case and Yahoo's caret, so that the user is told."""
    return _plain(label) != _plain(name)


def _plain(name: object) -> str:
    return str(name).strip().lstrip("^").casefold()


def _letters(name: object) -> str:
    decomposed = unicodedata.normalize("NFKD", str(name)[:_LONGEST_NAME]).upper()
    return "".join(filter(str.isalnum, decomposed))


def _spellings(name: object) -> Iterator[tuple[int, str]]:
    """Ever looser forms of a name, numbered."""
    yield 0, str(name)
    yield 1, _plain(name)
    yield 2, _letters(name)
    yield 3, split_exchange(name).root


class SeriesNames:
    """The names of the given series. A look-up takes the same time however many there are."""

    def __init__(self, names: Iterable[Any]) -> None:
        self.names = list(names)
        self._by_spelling: dict[tuple[int, str], list[Any]] = defaultdict(list)
        self._found: dict[str, list[Any]] = {}
        for name in self.names:
            for spelling in _spellings(name):
                self._by_spelling[spelling] += [name] if spelling[1] else []

    def fitting(self, label: object) -> list[Any]:
        """The series that fit best: none, one, or several that fit equally well."""
        if str(label) not in self._found:
            tiers = (self._by_spelling.get(spelling, []) for spelling in _spellings(label))
            best: list[Any] = next(filter(None, tiers), [])
            if best and (currency := split_exchange(label).currency):
                best = [name for name in best if split_exchange(name).currency in ("", currency)]
            within = None if best else _TICKER_WITHIN.fullmatch(str(label)[:_LONGEST_NAME])
            if within and not _NOT_THE_SHARE.search(within[0]):
                best = self.fitting(within[1] or within[2] or within[3])
            self._found[str(label)] = best
        return self._found[str(label)]

    def is_named(self, label: object) -> bool:
        """Whether a series has this very name, but for case and Yahoo's caret."""
        return bool(self._by_spelling.get((1, _plain(label))))

    def find_all(
        self, labels: Iterable[Any], noun: str = "position", advice: str = ""
    ) -> list[Any]:
        """Each label's series. One that has none, or several, is an error."""
        labels = list(labels)
        if unknown := [label for label in dict.fromkeys(labels) if not self.fitting(label)]:
            raise InputError(
                f"No series matches the {noun}{'s' * (len(unknown) > 1)} {listing(unknown)}, and "
                f"the total would be wrong without {'them' if len(unknown) > 1 else 'it'}. Add the "
                f"data, or use these names: {choices(self.names)}.{advice}"
            )
        listed: dict[Any, tuple[str, Any]] = {}
        for label in dict.fromkeys(labels):
            name, *others = self.fitting(label)
            if others:
                raise InputError(
                    f"The {noun} {listing([label])} fits several series. Write it as one of: "
                    f"{choices([name, *others])}."
                )
            own = split_exchange(label)
            exchange = (
                "" if own.currency == "USD" or split_exchange(name).exchange else own.exchange
            )
            first_exchange, first = listed.setdefault(name, (exchange, label))
            if first_exchange != exchange:
                raise InputError(
                    f"{listing([first, label])} are on different exchanges, and both fit the "
                    f"series {listing([name])}. Give each its own series, under that name."
                )
        return [self.fitting(label)[0] for label in labels]


def respelling_notes(found: Mapping[Any, Any], most: int = 8) -> list[str]:
    """Given each label's series, a note on those matched in another spelling, if any were."""
    pairs = [pair for pair in found.items() if _is_respelt(*pair)]
    shown = ", ".join(f"{str(label)[:_LONGEST_NAME]} is {name}" for label, name in pairs[:most])
    more = f", and {len(pairs) - most:,} more" if len(pairs) > most else ""
    return [f"Names matched in another spelling: {shown}{more}."] if pairs else []
