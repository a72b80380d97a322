"""Counts from a real run of the GPU plan on the CPU: calls, bytes, threads and waits."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from jax import lax

from bayesvar.engine.devices import current
from bayesvar.engine.program import Execution, Program, Signature, observed


@dataclass
class Counts:
    """A GPU waits for the host at the end of a call, and to decide a branch or a loop's next turn.

    Attributes:
        programs: the most rows that each program and signature had in one call.
        shapes: each program, signature and number of rows that was called.
        on_host: the programs that stayed on the CPU, whose calls are not counted.
    """

    calls: int = 0
    decisions: list[None] = field(default_factory=list)  # appending needs no lock
    bytes_up: int = 0
    bytes_down: int = 0
    threads: int = 0
    programs: dict[tuple[Program[Any], Signature], int] = field(default_factory=dict)
    shapes: set[tuple[Program[Any], Signature, int]] = field(default_factory=set)
    on_host: set[Program[Any]] = field(default_factory=set)

    @property
    def waits(self) -> int:
        return self.calls + len(self.decisions)

    @property
    def most_executables(self) -> int:
        """Of any one program and model: the shapes and sizes of batch that it was compiled for."""
        return max(Counter((own, signature.static) for own, signature, _ in self.shapes).values())


@contextmanager
def counting(decisions: bool) -> Iterator[Counts]:
    """With `decisions`, the programs that are compiled meanwhile report each one."""
    counts, lock, before = Counts(), threading.Lock(), threading.active_count()

    def count(call: Execution) -> None:
        with lock:
            if not call.signature.placement.plan.batched:
                counts.on_host.add(call.program)
                return
            key = call.program, call.signature
            counts.programs[key] = max(call.rows, counts.programs.get(key, 0))
            counts.shapes.add((*key, call.rows))
            counts.calls += 1
            counts.bytes_up += _host_bytes(call.arguments)
            counts.bytes_down += _host_bytes(call.result)
            counts.threads = max(counts.threads, 1 + threading.active_count() - before)

    with ExitStack() as stack:
        stack.enter_context(observed(count))
        if decisions:
            stack.enter_context(patch.multiple(lax, **_reporting(counts.decisions)))
        yield counts
        jax.effects_barrier()


def _host_bytes(tree: Any) -> int:
    return sum(x.nbytes for x in jax.tree.leaves(tree) if isinstance(x, np.ndarray | np.generic))


def _reporting(decisions: list[None]) -> dict[str, Callable[..., Any]]:
    while_loop, fori_loop, cond = lax.while_loop, lax.fori_loop, lax.cond

    def reported(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*args: Any) -> Any:
            if current().plan.batched:
                jax.debug.callback(lambda: decisions.append(None))
            return function(*args)

        return run

    # A loop decides once more than it turns.
    def own_while(test: Any, body: Any, first: Any) -> Any:
        return reported(while_loop)(test, reported(body), first)

    def own_fori(low: Any, high: Any, body: Any, first: Any) -> Any:
        if isinstance(low, jax.core.Tracer) or isinstance(high, jax.core.Tracer):
            return reported(fori_loop)(low, high, reported(body), first)
        return fori_loop(low, high, body, first)

    return {"while_loop": own_while, "fori_loop": own_fori, "cond": reported(cond)}
