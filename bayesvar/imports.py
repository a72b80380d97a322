"""Importing a heavy module on first use."""

import gc
from importlib import import_module
from types import ModuleType


def import_late(name: str) -> ModuleType:
    """Import with the garbage collector paused.

    JAX and pandas load many objects that last, which it would otherwise search again and again.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        return import_module(name)
    finally:
        if was_on:
            gc.enable()
