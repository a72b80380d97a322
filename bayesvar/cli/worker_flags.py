"""`--workers` and `--cluster`: the executors of `backtest` and `study`."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from cyclopts import Group, Parameter

from bayesvar.checks import check_count
from bayesvar.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor


@Parameter(name="*", group=Group.create_ordered("Workers"))
@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where the work runs. By default, on threads of this process."""

    count: Annotated[int | None, Parameter(name="--workers")] = None
    """Start this many local processes, which share out the cores, or take a GPU each."""
    cluster: str | None = None
    """The address of a Dask scheduler, such as tcp://host:8786."""

    def executor(self, device: str) -> "AbstractContextManager[Executor | None]":
        from bayesvar.execution import pools

        if self.count is not None and self.cluster is not None:
            raise InputError("Give --workers or --cluster, not both.")
        if self.cluster is not None:
            return pools.cluster(self.cluster)
        if self.count is not None:
            return pools.processes(check_count("--workers", self.count, 1), device)
        return nullcontext()
