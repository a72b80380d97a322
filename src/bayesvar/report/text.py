"""Making users' text safe to show."""

import re


def printable(text: str) -> str:
    """A file's text without the control characters that a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
