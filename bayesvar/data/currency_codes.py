"""Currencies as files write them: ISO codes, signs, and hundredths such as pence."""

import re

_ISO = """AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS
INR ISK JOD JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR
SEK SGD THB TRY TWD UAH USD VND ZAR"""
CODES = frozenset(_ISO.split())
# Exchanges in London, Johannesburg and Tel Aviv quote in hundredths.
HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
# Signs that several currencies share. The first is meant unless something says otherwise.
SHARED_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "ARS", "CLP", "COP"),
    "¥": ("JPY", "CNY", "CNH"),
    "kr": ("SEK", "NOK", "DKK", "ISK"),
}
_SPELLINGS = {
    "USD": "US$, US dollar, US dollars, U.S. dollar, 美元, 米ドル",
    "EUR": "€, euro, euros",
    "GBP": "£, sterling, pound sterling, pounds, British pound, British sterling pound",
    "GBX": "pence",
    "JPY": "円, yen, Japanese yen, 日元",
    "CNY": "RMB, 人民币, Chinese yuan, Chinese renminbi, yuan renminbi",
    "CAD": "C$, CA$, Canadian dollar",
    "AUD": "A$, AU$, Australian dollar",
    "HKD": "HK$, 港币, 港元, Hong Kong dollar",
    "SGD": "S$, Singapore dollar",
    "NZD": "NZ$, New Zealand dollar",
    "TWD": "NT$, Taiwan dollar, new Taiwan dollar",
    "BRL": "R$, Brazilian real",
    "CHF": "Swiss franc",
    "INR": "₹, Indian rupee",
    "KRW": "₩, 원, Korean won, South Korean won",
    "NOK": "Norwegian krone",
    "SEK": "Swedish krona",
    "DKK": "Danish krone",
    "MXN": "Mexican peso",
    "ZAR": "South African rand",
    "RUB": "₽, руб",
    "TRY": "₺",
    "ILS": "₪",
    "THB": "฿",
    "PLN": "zł",
    "CZK": "Kč",
    "¥": "￥",
}
_KNOWN = {code.casefold(): code for code in (*CODES, *HUNDREDTHS, *SHARED_SIGNS)} | {
    word.casefold(): code for code, words in _SPELLINGS.items() for word in words.split(", ")
}
_WORD_OR_SIGN = re.compile(r"\b[A-Z]{1,2}\$|[$€£¥₹₩₽₺₪฿￥]|[^\W\d_]+")


def currency_code(text: str) -> str:
    """The currency that the whole text names, or "". A shared sign such as $ stands for itself."""
    text = text.strip()
    return "GBX" if text == "GBp" else _KNOWN.get(text.rstrip(".").casefold(), "")


def currency_within(text: str) -> str:
    """The currency in a heading or an amount, such as "Value (EUR)" or "-$1.50", or ""."""
    found = [code for word in _WORD_OR_SIGN.findall(text[:200]) if (code := currency_code(word))]
    return min(found, key=SHARED_SIGNS.__contains__, default="")


def whole_unit(code: str) -> str:
    """GBP for pence, and any other currency as it is."""
    return HUNDREDTHS.get(code, code)


def settle_sign(code: str, *likely: str) -> str:
    """A shared sign as the first of the `likely` currencies that uses it; else `code` as it is."""
    return next((each for each in likely if each in SHARED_SIGNS.get(code, ())), code)
