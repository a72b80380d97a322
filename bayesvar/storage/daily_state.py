"""The state of a daily job: fits that are kept in a file, and brought up to each day's data."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from bayesvar.compat import cached_property
from bayesvar.data.calendar import following
from bayesvar.data.jumps import inherit_jumps
from bayesvar.data.units import with_units
from bayesvar.errors import InputError
from bayesvar.fitting.fit import FitRequest
from bayesvar.fitting.inputs import INPUTS, check_inputs
from bayesvar.fitting.options import warn_ahead
from bayesvar.fitting.position import Position
from bayesvar.fitting.result import Fit, parts_of
from bayesvar.forecasters.base import Forecaster
from bayesvar.inference.plain import Saved, plain
from bayesvar.storage import as_path, check_replaceable, netcdf, posterior_of, revisions
from bayesvar.storage.records import (
    Key,
    position_of,
    record_of,
    restored,
    restored_series,
    sample_of,
    saved_prior,
)
from bayesvar.text import counted, label

LONGEST_WAIT = 3600  # seconds, after which the other job is taken to have hung
MAX_TOLD = 12  # series, beyond which a brief state tells of those alike together

Tell = Callable[[str], None]


class DailyState:
    """The fits of one file. Those that a run does not ask for, or fails to renew, stay as they are.

    `markets` names all of this morning's series, `start` is the first day wanted, if any, and
    `tell` hears what is done with each fit. If `brief`, it hears of many alike in one line.

    Attributes:
        renamed: the name that a saved series was found to have today, by its old one.
    """

    def __init__(
        self, path: Path, markets: Collection[str], start: str | None, tell: Tell, brief: bool
    ) -> None:
        self._path, self._markets, self._start, self._tell = path, markets, start, tell
        records, self._books = netcdf.read_state(path) if netcdf.has_content(path) else ([], [])
        self._saved = {Key.of(record): record for record in records}
        self._renewed: dict[Key, tuple[Key, Saved]] = {}
        self._has_new_report, self._brief = False, brief and len(markets) > MAX_TOLD
        self._news: dict[str, list[tuple[Key, str]]] = defaultdict(list)
        self._by_series: dict[str, list[Key]] = defaultdict(list)
        for key in self._saved:
            self._by_series[key.series].append(key)
        self.renamed: dict[str, str] = {}

    def has(self, wanted: FitRequest) -> bool:
        return self._find(wanted) is not None

    async def fit(self, wanted: FitRequest, derived: bool = False) -> Fit:
        """The fit for this morning's data, by the least work that is right. Threads may call it.

        Returns that are `derived` from others, as a portfolio's are, come whole each morning. They
        are never joined to the saved ones, which may be those of other positions.
        """
        fit = await self._fit(wanted, derived)
        returns = parts_of(fit).position.returns
        with_units(returns, wanted.held.units)  # a saved history may lack them
        inherit_jumps(returns, wanted.held.returns)
        return fit

    def reports(self, key: Saved) -> list[Saved]:
        """What a book with these settings has reported, oldest first."""
        return next((book["reports"] for book in self._books if book["key"] == key), [])

    def keep_reports(self, key: Saved, reports: list[Saved]) -> None:
        self._books = [book for book in self._books if book["key"] != key]
        self._books.append({"key": key, "reports": reports})
        self._has_new_report = True

    async def _fit(self, wanted: FitRequest, derived: bool) -> Fit:
        tell = partial(self._say, _key(wanted))
        key = self._find(wanted)
        if key is None:
            others = list(map(str, self._by_series.get(wanted.series, ())))
            differing = f", only with other settings: {'; '.join(others)}" if others else ""
            tell(f"not in the state{differing}. Fitting.")
            return self._kept(await wanted.fit(), wanted, _key(wanted))
        if key.series != wanted.series:
            self.renamed[key.series] = wanted.series
        record = self._saved[key]
        saved = position_of(record)
        last = label(saved.returns.index[-1])
        if revisions.is_older(saved.returns, wanted.held.returns):
            tell(
                f"the data are older than the state, which reaches {last}. Fitting them alone, "
                "and leaving the state as it is."
            )
            return await wanted.fit()
        held, change = revisions.compare(saved, wanted.held, self._start)
        if derived and (change or len(held.returns) > len(wanted.held.returns)):
            held, change = wanted.held, "its positions, or the days that go into it, have changed"
        held = _with_saved_inputs(held, saved, len(held.returns) - len(wanted.held.returns))
        if revisions.is_later(saved.returns, wanted.held.returns) and (
            doubt := self._doubt(saved, wanted)
        ):
            held, change = wanted.held, doubt
        wanted, days = wanted._replace(held=held), len(held.returns) - len(saved.returns)
        change = change or _other_change(record, wanted, days)
        if change is None:
            warn_ahead(wanted.forecaster, len(held.returns), [wanted.alpha], absent=True)
        if change is None and not days:
            tell(f"no new days since {last}.")
            return restored(record)
        if change is None:
            fit = await _updated(restored(record), held, days)
            if fit is not None:
                tell(f"took in {days:,} new day{'s' * (days > 1)}, making {len(held.returns):,}.")
                return self._kept(fit, wanted, key)
            change = "the update failed its checks"
        tell(f"{change}. Refitting on {len(held.returns):,} days.")
        return self._kept(await wanted.fit(), wanted, key)

    def save(self) -> None:
        """Write the file, if any fit or report has changed."""
        for (key, text), *rest in self._news.values():
            self._tell(f"{key}: {text}" + f" Likewise {counted(len(rest), 'other')}." * bool(rest))
        if not (self._renewed or self._has_new_report):
            return
        replaced = {old for old, _ in self._renewed.values()}
        records = {key: record for key, record in self._saved.items() if key not in replaced}
        records |= {key: record for key, (_, record) in self._renewed.items()}
        fits = [records[key] for key in sorted(records)]
        posterior = posterior_of(restored(fits[0])) if len(fits) == 1 else None
        netcdf.write(self._path, fits, posterior, self._books)

    def _say(self, key: Key, text: str) -> None:
        if self._brief:
            self._news[re.sub(r"\d[\d,]*|only with.*", "", text)].append((key, text))
        else:
            self._tell(f"{key}: {text}")

    def _find(self, wanted: FitRequest) -> Key | None:
        """By its returns before its name: vendors put the date in a file's name, and files of one
        name are numbered in the order in which they could be read."""
        own, returns = _key(wanted), wanted.held.returns
        named = own in self._saved

        def is_same(key: Key) -> bool:
            return revisions.is_same_market(restored_series(self._saved[key]["returns"]), returns)

        if named and is_same(own):
            return own
        for key in self._index.sharing_values(returns.to_numpy()):
            free = key != own and (named or key.series not in self._markets)
            if key[1:] == own[1:] and free and is_same(key):
                return key
        return own if named else None

    @cached_property
    def _index(self) -> revisions.ValueIndex[Key]:
        return revisions.ValueIndex({key: _values(record) for key, record in self._saved.items()})

    def _doubt(self, saved: Position, wanted: FitRequest) -> str | None:
        """Why returns that bear the saved ones' name may yet be of something else."""
        before, now = (held.returns.attrs.get("holding") for held in (saved, wanted.held))
        if before not in (None, now):
            return f"the settings differ: {before or 'no flag'} then, and {now or 'no flag'} now"
        stem = re.sub(r"_\d+$", "", wanted.series)
        if stem in self._by_series and (absent := self._absent_namesakes.get(stem)):
            return f"with {absent} absent and no day in common, this may be another {stem}"
        return None

    @cached_property
    def _absent_namesakes(self) -> dict[str, str]:
        """The first saved series, such as prices_2, that is not given today, by its stem."""
        absent = sorted(self._by_series.keys() - set(self._markets), reverse=True)
        return {found[1]: name for name in absent if (found := re.fullmatch(r"(.*)_\d+", name))}

    def _kept(self, fit: Fit, wanted: FitRequest, found: Key) -> Fit:
        own = _key(wanted)
        if fit.converged:
            key = found if own in self._saved else own  # never take another market's place
            self._renewed[key] = found, record_of(fit) | {"series": key.series}
        else:
            self._say(own, "the fit is flagged, and so is not kept in the state.")
        return fit


@contextmanager
def opened(
    path: object, markets: Collection[str], start: str | None, tell: Tell, brief: bool = False
) -> Iterator[DailyState]:
    """The state at `path`, which other jobs wait for until the block ends."""
    path = as_path(path)
    check_replaceable(path)  # before a lock file is left beside somebody else's
    lock = FileLock(f"{os.path.realpath(path)}.lock")
    with ExitStack() as stack:
        try:
            try:
                stack.enter_context(lock.acquire(timeout=0))
            except Timeout:
                tell(f"Waiting for another job to finish with {path}.")
                stack.enter_context(lock.acquire(timeout=LONGEST_WAIT))
        except Timeout:
            raise InputError(
                f"Another job has held {path} for {LONGEST_WAIT // 60} minutes. End it, or give "
                "this one its own state file."
            ) from None
        except OSError:
            pass  # a folder that takes no lock can still be read, and saving will say what is wrong
        yield DailyState(path, markets, start, tell, brief)


def _values(record: Saved) -> np.ndarray:
    joint = isinstance(record["returns"], list)
    return np.zeros(0) if joint else record["returns"]["values"]


def _key(wanted: FitRequest) -> Key:
    return Key(wanted.series, wanted.forecaster.name, wanted.alpha, wanted.held.side)


def _other_change(record: Saved, wanted: FitRequest, days: int) -> str | None:
    """What else than the series' own values rules out an update by this many days."""
    before, now = record["settings"], plain(wanted.settings)
    if before is None or "builder" not in record["definition"]:
        return "the settings differ: the saved fit has fixed coefficients, or a model of its own"
    now["prior"] = saved_prior(wanted.settings.prior)
    changed = [
        f"{k} was {_described(v)}, and is now {_described(now[k])}"
        for k, v in before.items()
        # A saved fit goes on under the default prior that it began with.
        if k != "jeffreys" and (isinstance(v, dict) or v != now[k])
    ]
    if changed:
        return f"the settings differ: {'; '.join(changed)}"
    if not record["converged"]:
        return "the saved fit is flagged"
    used, sample = sample_of(record), wanted.held.sample()
    if changed := sorted(used.inputs.keys() ^ sample.inputs.keys()):
        return f"only one of the saved fit and this one has {changed[0]}"
    # An update chooses again what the last day sees of other series, but nothing before it.
    seen = len(used.returns)
    settled = seen - 1 if days else seen
    for name, values in sample.inputs.items():
        rows = settled if INPUTS[name].shared else seen
        if not revisions.same_values(used.inputs[name][:rows], values[:rows]):
            return INPUTS[name].revised
    if not revisions.same_values(used.exog[:settled], sample.exog[:settled]):
        return "the exogenous series was revised: it now gives other values for days already seen"
    return None


def _described(setting: object) -> object:
    learnt = isinstance(setting, str) and setting.startswith("{")
    return "a learnt one" if learnt else "custom" if isinstance(setting, dict) else setting


def _with_saved_inputs(held: Position, saved: Position, days: int) -> Position:
    """The first `days` returns have left the file, and keep the inputs that they had."""
    inputs = {
        name: INPUTS[name].joined(saved.inputs[name], own, days) if name in saved.inputs else own
        for name, own in held.inputs.items()
    }
    return replace(held, inputs=inputs)


async def _updated(fit: Fit, held: Position, days: int) -> Fit | None:
    """None if the update is refused or flagged, when a fit from the start may still succeed."""
    forecaster, estimate, saved, settings = parts_of(fit)
    try:
        if held.exog or not revisions.stamped_alike(saved.returns, held.returns):
            held = _extended(saved, held, days, forecaster)
        estimate = await estimate.update_async(held.sample())
    except InputError:
        return None
    fit = Fit(forecaster, estimate, held, fit.alpha, settings)
    return fit if fit.converged else None


def _extended(saved: Position, held: Position, days: int, forecaster: Forecaster) -> Position:
    """The saved position with the last days of `held`, whose other series may start later."""
    new = held.returns.iloc[-days:]
    if not revisions.dated(new):
        new = new.set_axis(following(saved.returns.index, days))
    pairs = zip(saved.exog, held.exog, strict=True)
    exog = {f"exog {i}": revisions.later_values(*pair, days) for i, pair in enumerate(pairs)}
    inputs = {name: own for name, own in held.last_inputs(days).items() if name != "dates"}
    longer = saved.extended(new, exog or None, check_inputs(inputs, [forecaster]))
    longer.returns.attrs["holding"] = held.returns.attrs.get("holding")
    return longer
