"""Estimates as plain data: nested mappings and lists of arrays, numbers and text.

The keys are the file format. A field that is renamed or added in a tuple or dataclass that passes
through `plain` must still be read from the files of earlier formats.
"""

from dataclasses import fields, is_dataclass
from typing import Any

Saved = dict[str, Any]


def plain(value: Any) -> Any:
    """Named tuples and dataclasses as mappings by field, and other tuples as lists."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
