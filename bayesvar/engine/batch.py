"""Problems as the rows of a batch.

A method is written for one problem, as a coroutine that awaits `program.row(...)`. `gather`
advances many coroutines in step, on one thread, and their calls of one program become the rows
of one array. A problem that needs more work makes more calls, which go as a smaller batch. There
is no event loop: `run` makes the calls.
"""

import types
from collections import defaultdict
from collections.abc import Callable, Coroutine, Generator, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from bayesvar.engine.threads import in_parallel

T = TypeVar("T")
R = TypeVar("R")
Pending = Coroutine[Any, Any, R]


class Call(NamedTuple):
    """`make` takes the arguments of all the calls of a `group`. A call with none goes alone."""

    group: Hashable | None
    make: Callable[[list[Any]], list[Any]]
    arguments: Any


@types.coroutine
def _answers(calls: list[Call]) -> Generator[list[Call], list[Any], list[Any]]:
    return (yield calls)


async def result_of(call: Call) -> Any:
    (answer,) = await _answers([call])
    if isinstance(answer, Exception):
        raise answer
    return answer


async def on_a_core(function: Callable[[], R]) -> R:
    """The result of ordinary code that cannot join a batch, run beside the other calls."""
    result: R = await result_of(Call(None, lambda _: [function()], None))
    return result


_WAITING = Call(None, list, None)  # never made; its answer is whether every call is this one


async def in_step() -> None:
    """Wait for the batch's other problems, or those that fell behind would compile anew."""
    while not await result_of(_WAITING):
        pass


async def gather(problems: Iterable[Pending[R]]) -> list[R]:
    """The results of coroutines that advance in step. The first error ends them all."""
    running = dict(enumerate(problems))
    results: dict[int, R] = {}
    replies: dict[int, Any] = dict.fromkeys(running)
    try:
        while True:
            waiting: dict[int, list[Call]] = {}
            for number, reply in replies.items():
                try:
                    waiting[number] = running[number].send(reply)
                except StopIteration as stop:
                    results[number] = stop.value
            if not waiting:
                return [results[number] for number in running]
            answers = iter(await _answers([call for own in waiting.values() for call in own]))
            replies = {number: [next(answers) for _ in own] for number, own in waiting.items()}
    finally:
        for problem in running.values():
            problem.close()


def run(problem: Pending[R]) -> R:
    """Drive a coroutine to its result."""
    answers = None
    try:
        while True:
            answers = _made(problem.send(answers))
    except StopIteration as stop:
        result: R = stop.value
        return result
    finally:
        problem.close()


def run_each(start: Callable[[T], Pending[R]], items: Sequence[T], together: int) -> list[R]:
    """The result for each item: so many `together` as one batch, or with 0 one on each core."""
    if not together:
        return in_parallel(lambda item: run(start(item)), items)
    lots = (items[at : at + together] for at in range(0, len(items), together))
    return [result for lot in lots for result in run(gather(map(start, lot)))]


def _made(calls: list[Call]) -> list[Any]:
    """Each call's result, or its error."""
    if all(call is _WAITING for call in calls):
        return [True] * len(calls)
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for number, call in enumerate(calls):
        if call is not _WAITING:
            groups[number if call.group is None else call.group].append(number)
    answers: list[Any] = [None] * len(calls)

    def make(numbers: list[int]) -> None:
        try:
            results = calls[numbers[0]].make([calls[number].arguments for number in numbers])
        except Exception as error:
            results = [error] * len(numbers)
        for number, result in zip(numbers, results, strict=True):
            answers[number] = result

    in_parallel(make, list(groups.values()))
    return answers
