"""How a task's result or failure is recorded, so that it can cross to another process."""

import traceback
from typing import Any, NamedTuple

from bayesvar.errors import InputError, StoppedError

# Numbers, words and arrays of them by name: what can cross to another process, or be saved.
Result = dict[str, Any]


class Failure(NamedTuple):
    """Why a task gave nothing. Only an error that is not the input's fault has a `trace`."""

    reason: str
    trace: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if isinstance(error, InputError):
            return cls(str(error))
        reason = f"Unexpected {type(error).__name__}: {error}".removesuffix(": ")
        return cls(reason, "".join(traceback.format_exception(error)))


Outcome = Result | Failure


def nothing_left(failures: dict[str, Failure]) -> Exception:
    """The error of a run in which every task failed."""
    reasons = {failure.reason for failure in failures.values()}
    lines = [f"{name}: {why.removeprefix(f'{name}: ')}" for name, (why, _) in failures.items()]
    message = next(iter(reasons)) if len(reasons) == 1 else "\n".join(lines)
    traces = [failure.trace for failure in failures.values() if failure.trace]
    if not traces:
        return InputError(message)
    error = StoppedError(message)
    error.add_note(traces[0])
    return error
