"""Turn bytes into text, or say what they are instead."""

import codecs
import re

from bayesvar.data.reader.tables.vocabulary import month_number, role
from bayesvar.errors import InputError
from bayesvar.text import option

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Of code pages that make equally good sense of a file, the first wins.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "gb18030", "cp932", "cp949", "cp950"),
    *("mac_roman", "cp850", "iso8859_2", "koi8_r", "cp1255", "cp1256", "cp874"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as xlsx or CSV",
    b"%PDF": "a PDF document, not a table. Download the data as CSV or xlsx",
}
_OTHER_TEXT = {
    r"(?is)\s*<(!doctype|!--|html|head|body|table|div|script|meta|\?xml)": (
        "a web page (HTML or XML), not a table: the download may have failed or asked for a login"
    ),
    r"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
}
_HEAD = 8192


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with plain line ends, and the name of its encoding."""
    for magic, what in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise InputError(f"This is {what}.")
    # In marked UTF-8 a stray byte spoils only its own cell.
    errors = "replace" if not encoding and content.startswith(codecs.BOM_UTF8) else "strict"
    encoding = encoding or _marked_encoding(content)
    if encoding is None:
        text, encoding = _guess(content)
    else:
        try:
            text = content.decode(encoding, errors)
            text.encode()
        except UnicodeError:
            raise InputError(
                f"The file is binary, cut short or not {encoding} text. "
                f"If it is text, name its {option('encoding')}."
            ) from None
    # Old programs end a file with Ctrl-Z or pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    _check_text(text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, encoding


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 gives itself away without a mark: every other byte of a digit is zero.
    even, odd = content[:_HEAD:2], content[1:_HEAD:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _guess(content: bytes) -> tuple[str, str]:
    try:
        return content.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        pass
    # Statistical detectors fail on files that are mostly digits; known words do not.
    for page in sorted(_CODE_PAGES, key=lambda page: -_known_words(content[:_HEAD], page)):
        try:
            return content.decode(page), page
        except UnicodeDecodeError:
            continue
    raise AssertionError("mac_roman decodes any bytes")


def _known_words(head: bytes, page: str) -> int:
    text = head.decode(page, errors="replace")
    cells = set(re.split(r'[,;\t|"\r\n]', text)) | set(re.split(r"[\d\s,;./-]+", text))
    # A look-up ignores symbols, so a letter that the wrong page turned into one must not count.
    spelt = [cell for cell in cells if any(c.isalpha() and not c.isascii() for c in cell)]
    names = sum(bool(role(cell) or month_number(cell)) for cell in spelt)
    return 2 * names + bool(re.search(r"\d[年년]\s?\d\d?[月월]", text))


def _check_text(text: str) -> None:
    if not re.search(r'[^\s,;|"]', text):
        raise InputError("The file is empty.")
    head = text[:_HEAD]
    if "\0" in text or len(re.findall(r"[\x01-\x08\x0e-\x1b]", head)) > len(head) / 50:
        raise InputError("This is a binary file; delimited text, xlsx or Parquet is wanted.")
    for pattern, what in _OTHER_TEXT.items():
        if re.match(pattern, head):
            raise InputError(f"This is {what}.")
