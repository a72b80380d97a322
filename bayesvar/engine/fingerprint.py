"""Digests of everything that a compiled program depends on, equal from one process to the next."""

import dataclasses
import hashlib
import os
import platform
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import CodeType, EllipsisType, FunctionType, MethodType, ModuleType, NoneType
from typing import Any

import jax
import jaxlib
import numpy as np

# The subpackages that programs are traced from. Code from anywhere else has no fingerprint.
TRACED = ("engine", "models", "inference", "forecasters", "studies")
# Their functions are known by name, since their versions are part of the environment.
LIBRARIES = ("builtins", "math", "operator", "_operator", "jax", "jaxlib", "numpy")
KNOWN = {*LIBRARIES, *sys.stdlib_module_names, "bayesvar", "scipy", "typing_extensions"}
# JAX settings with these words in their names do not change a program.
IDLE_SETTINGS = ("cache", "_log", "traceback", "dump", "transfer_guard")
SETTINGS = sorted(x for x in jax.config.values if not any(word in x for word in IDLE_SETTINGS))
PLAIN = (NoneType, EllipsisType, bool, int, float, complex, str, bytes, slice, Enum, np.dtype)


class ForeignError(Exception):
    """The value holds a user's code or objects, whose behaviour only tracing can tell."""


def fingerprint(value: object) -> str | None:
    """A digest of numbers, containers, and the package's own functions with what they close over.

    None for anything else, such as a model with a user's step or prior.
    """
    try:
        return digest(*_Walk().parts(value))
    except (ForeignError, RecursionError, ValueError):  # the last is a closure's empty cell
        return None


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def source_digest() -> str:
    """Of the files that programs are traced from, as they are on disk now."""
    package, total = Path(__file__).parents[1], hashlib.sha256()
    for name in TRACED:
        for parent, folders, files in os.walk(package / name):
            folders[:] = sorted(set(folders) - {"__pycache__"})
            for file in sorted(files):
                total.update(file.encode() + Path(parent, file).read_bytes())
    return total.hexdigest()


def environment(devices: Sequence[Any]) -> str:
    """A digest of the versions, the hardware, and the settings of JAX and XLA in this thread."""
    values = jax.config.values
    settings = [(name, repr(values[name])) for name in SETTINGS]
    hardware = [(d.id, d.device_kind, d.client.platform_version) for d in devices]
    return digest(_versions(), _processor(), hardware, settings, os.environ.get("XLA_FLAGS"))


@cache
def _versions() -> list[str]:
    found = [sys.version, jax.__version__, jaxlib.__version__, np.__version__]
    for name in ("numpyro", "optax", "scipy"):  # without importing them
        with suppress(metadata.PackageNotFoundError):
            found.append(metadata.version(name))
    return found


@cache
def _processor() -> tuple[str, ...]:
    """Machine code suits one kind of processor, and a home folder may be shared by many."""
    wanted = ("model name", "flags", "Features", "CPU part")
    try:
        first = Path("/proc/cpuinfo").read_text(encoding="utf-8").partition("\n\n")[0]
    except OSError:
        first = ""
    lines = [line for line in first.splitlines() if line.startswith(wanted)]
    return (sys.platform, platform.machine(), *(lines or [platform.node()]))


def _is_traced(module: str | None) -> bool:
    package, _, rest = (module or "").partition(".")
    return package == "bayesvar" and rest.partition(".")[0] in TRACED


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in LIBRARIES


class _Walk:
    """Spells a value out. Code is followed through the constants and functions that it names,
    so that one changed while the process runs counts as an edit does."""

    def __init__(self) -> None:
        self._seen: dict[object, int] = {}

    def parts(self, value: Any) -> Iterator[object]:
        kind = type(value)
        if kind.__module__.partition(".")[0] not in KNOWN:  # such as a user's named tuple
            raise ForeignError(value)
        yield kind.__qualname__
        if isinstance(value, (np.ndarray, np.generic)) and not value.dtype.hasobject:
            yield str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        elif isinstance(value, PLAIN):
            yield repr(value)
        elif isinstance(value, (FunctionType, type)) and _is_traced(value.__module__):
            yield from self._code(value)
        elif isinstance(value, (tuple, list)):
            yield len(value), getattr(value, "_fields", None)
            if _is_traced(kind.__module__):
                yield from self._code(kind)
            for item in value:
                yield from self.parts(item)
        elif isinstance(value, dict):
            yield from self.parts(list(value.items()))
        elif isinstance(value, (set, frozenset)):
            yield sorted(digest(*_Walk().parts(item)) for item in value)
        elif dataclasses.is_dataclass(value) and _is_traced(kind.__module__):
            yield from self.parts(
                [kind, *(getattr(value, f.name) for f in dataclasses.fields(value))]
            )
        elif isinstance(value, partial):
            yield from self.parts((value.func, value.args, value.keywords))
        elif isinstance(value, MethodType):
            yield from self.parts((value.__func__, value.__self__))
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names
            yield from self.parts(value.co_consts)
        else:
            yield self._of_library(value)

    def _of_library(self, value: Any) -> object:
        if isinstance(value, jax.Device):
            return value.platform, value.id
        if isinstance(value, jax.tree_util.PyTreeDef):
            return str(value)
        if isinstance(value, jax.ShapeDtypeStruct):
            return repr(value)
        if isinstance(value, (np.ufunc, jax.numpy.ufunc)):
            return repr(value)
        module, name = getattr(value, "__module__", None), getattr(value, "__name__", "")
        if _is_library(module) and getattr(sys.modules.get(module or ""), name, None) is value:
            return module, name
        raise ForeignError(value)

    def _code(self, value: Any) -> Iterator[object]:
        """A function or class of the package."""
        if value in self._seen:
            yield self._seen[value]
            return
        self._seen[value] = len(self._seen)
        yield value.__module__, value.__qualname__
        if isinstance(value, type):
            members = [getattr(x, "fget", getattr(x, "__func__", x)) for x in vars(value).values()]
            own = [x for x in members if isinstance(x, FunctionType) and _is_followed(x)]
            yield from self.parts([*own, *(x for x in value.__bases__ if _is_traced(x.__module__))])
            return
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        yield from self.parts((value.__code__, value.__defaults__, value.__kwdefaults__, cells))
        names = sorted(_names(value.__code__))
        spaces = [value.__globals__]
        spaces += [
            vars(module)
            for module in map(value.__globals__.get, names)
            if isinstance(module, ModuleType) and _is_traced(module.__name__)
        ]
        for space in spaces:
            for name in names:
                if name in space and _is_followed(space[name]):
                    yield name
                    yield from self.parts(space[name])


def _is_followed(value: object) -> bool:
    """Whether a global is a constant or code. The rest are modules, locks and memos."""
    if isinstance(value, tuple):
        return all(map(_is_followed, value))
    if isinstance(value, type):
        return _is_traced(value.__module__)
    if isinstance(value, FunctionType):
        module = value.__globals__.get("__name__", "")
        if value.__code__.co_filename.startswith("<") and module != "__main__":
            return False  # `dataclass` or `NamedTuple` wrote it
        # A function from nowhere known has been patched in, and makes the whole value foreign.
        return _is_traced(module) or module.partition(".")[0] not in KNOWN
    return isinstance(value, (*PLAIN, np.ndarray, np.generic))


def _names(code: CodeType) -> set[str]:
    inner = (_names(x) for x in code.co_consts if isinstance(x, CodeType))
    return set(code.co_names).union(*inner)
