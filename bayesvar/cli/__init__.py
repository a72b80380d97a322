"""The command line: arguments in, text out. Nothing heavy is imported until a command runs."""

import atexit
import errno
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from cyclopts import App, CycloptsError

from bayesvar import __version__
from bayesvar.cli.backtest import backtest
from bayesvar.cli.evaluate import evaluate
from bayesvar.cli.fit import fit
from bayesvar.cli.forecast import forecast
from bayesvar.cli.inspect import inspect
from bayesvar.cli.models import models
from bayesvar.cli.risk import risk
from bayesvar.cli.selftest import selftest
from bayesvar.cli.study import study
from bayesvar.errors import BayesvarWarning, InputError, StoppedError
from bayesvar.text import quote, say

STOPPED, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141
UNWRITABLE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF)
BAD_PATH = (errno.ENAMETOOLONG, errno.ELOOP)
# JAX and pandas load half a million objects that last. Searching them for garbage, again and again
# as they load and once more at exit, would take a fifth of a short command's time.
OBJECTS_BETWEEN_COLLECTIONS = 200_000

app = App(
    name="bayesvar",
    help="Bayesian Value-at-Risk forecasts and backtests. Try: bayesvar forecast example:sp500",
    version=__version__,
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
_COMMANDS: list[Callable[..., Any]] = [
    forecast,
    risk,
    fit,
    backtest,
    study,
    evaluate,
    inspect,
    models,
    selftest,
]
for order, command in enumerate(_COMMANDS):
    app.command(command, sort_key=order)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 if done, 1 if a part failed, and 2 for bad input."""
    if arguments is None:  # the process is the command's own
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    _prepare_streams()
    if sys.stdout is None:
        say("error: Standard output is closed. To discard it, send it to the null device.")
        return STOPPED
    with warnings.catch_warnings():
        warnings.simplefilter("always", BayesvarWarning)
        warnings.showwarning = _OnceEach()
        try:
            status = app(arguments, exit_on_error=False, print_error=False)
            sys.stdout.flush()
        except (InputError, CycloptsError, StoppedError) as error:
            say(f"error: {error}")
            return STOPPED if isinstance(error, StoppedError) else BAD_INPUT
        except KeyboardInterrupt:
            say("Interrupted.")
            return INTERRUPTED
        except BrokenPipeError:  # the reader, such as `head`, has what it wants
            _drop_output()
            return BROKEN_PIPE
        except OSError as error:
            if error.errno in BAD_PATH:
                say(f"error: Cannot use {quote(error.filename)}: {error.strerror}. Check the path.")
                return BAD_INPUT
            if error.errno not in UNWRITABLE:
                raise
            say(f"error: Cannot write the output: {error.strerror}.")
            _drop_output()
            return STOPPED
    return int(status or 0)


def _prepare_streams() -> None:
    """No character may stop the output, and a closed standard error only silences the notes."""
    sys.stderr = sys.stderr or io.StringIO()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _drop_output() -> None:
    """Or Python would try to write it once more as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _OnceEach:
    """Shows a warning as one line, the first time that its text comes up."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self._seen:
            self._seen.add(str(message))
            say(f"warning: {message}")
