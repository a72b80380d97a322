"""A progress bar on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

from bayesvar.forecasters.base import Tick


def ignore(_: float) -> None:
    """The tick of a run that shows no progress."""


@contextmanager
def progress_bar(description: str, total: int | None, shown: bool = True) -> Iterator[Tick]:
    """Show a bar that vanishes when the work ends. Logs and pipes get none."""
    if not shown:
        yield ignore
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (*progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn())
    hidden = not (console.is_terminal or console.is_jupyter)
    with progress.Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.advance(task, done)
