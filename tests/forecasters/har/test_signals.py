"""What `har` reads from a series, against plain loops and under bad data."""

from collections import namedtuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayesvar.engine.batch import run
from bayesvar.forecasters.base import Sample
from bayesvar.forecasters.har import history
from bayesvar.forecasters.har.ahead import WEIGHTS
from bayesvar.forecasters.har.history import CALL_DAYS, History
from bayesvar.forecasters.har.model import NAMES
from bayesvar.forecasters.har.recursion import Constants
from bayesvar.forecasters.har.scale import Averages, Mean

Signals = namedtuple("Signals", ["scale", *NAMES[1:]])
CONSTANTS = Constants(np.log(3.0) * np.eye(len(NAMES))[0], 0.01)
DAYS = 1500
DATES = np.busday_offset("2001-01-01", np.arange(DAYS)).astype(int)


@pytest.fixture(scope="module")
def bars():
    """Returns and true ranges of a random walk whose volatility wanders."""
    random = np.random.default_rng(0)
    volatility = np.exp(0.4 * np.sin(np.arange(DAYS) / 60))[:, None]
    paths = (volatility * random.normal(0, 0.2, (DAYS, 25))).cumsum(axis=1)
    return paths[:, -1], np.maximum(paths.max(axis=1), 0) - np.minimum(paths.min(axis=1), 0)


def read(returns, ranges, dates=DATES, earlier=None):
    inputs = {"ranges": np.outer(ranges, [0.5, -0.5]), "dates": dates[: len(returns)].astype(float)}
    return run(History.of(Sample(returns, 0 * returns, inputs), CONSTANTS, earlier))


def signals(returns, ranges, dates=DATES):
    outlook = read(returns, ranges, dates).outlook
    return Signals(outlook.scale[1:], *outlook.signals[1:, 1:].T)


@pytest.mark.parametrize("decay", [0.7, 0.999])
def test_running_mean_is_the_plain_loop(decay, bars):
    total, weight, expected = 3 * 0.5, 3, []
    for value in bars[0]:
        total, weight = decay * total + value, decay * weight + 1
        expected.append(total / weight)
    mean = Mean(0.5, 3)
    assert_allclose([(mean := mean.after(x, decay)).value for x in bars[0]], expected, atol=1e-12)


def test_the_adaptation_is_that_of_a_plain_loop_and_mends_the_hit_rate():
    returns = stats.t(3).rvs(20_000, random_state=0)
    sample = Sample(returns, 0 * returns)
    losses = -returns / run(History.of(sample, CONSTANTS)).outlook.scale[:-1]
    too_low = np.quantile(losses, 0.99) / 1.25
    constants = Constants(np.log(too_low) * np.eye(len(NAMES))[0], 0.01, believes_shocks=0.0)
    outlook, losses, expected = run(History.of(sample, constants)).outlook, losses / too_low, [0.0]
    for loss in losses:
        lift = ((loss > np.exp(expected[-1])) / 0.01 - 1) / 5000
        expected.append(min(expected[-1] + lift, 0.4))
    assert_allclose(outlook.tilt, expected, atol=1e-12)
    assert np.mean(losses > 1) > 0.015
    assert np.mean(losses > np.exp(expected[:-1])) == pytest.approx(0.01, rel=0.1)


def test_a_new_day_costs_one_step(bars, monkeypatch):
    whole, earlier = read(*bars), read(*(x[:-1] for x in bars))
    counts, row = [], history._run.on_host
    monkeypatch.setattr(history._run, "on_host", lambda *x: counts.append(x[-1]) or row(*x))
    assert_allclose(read(*bars, earlier=earlier).rows, whole.rows, 1e-12)
    assert counts == [1]


@pytest.mark.parametrize("days", [50, 333, 1499])
def test_no_signal_sees_later_days(days, bars):
    returns, ranges = bars
    whole = np.array(signals(returns, ranges))
    assert_allclose(signals(returns[:days], ranges[:days]), whole[:, :days], atol=1e-12)


def test_units_of_returns_and_ranges_do_not_matter(bars):
    returns, ranges = bars
    usual, other = signals(returns, ranges), signals(returns / 100, 37 * ranges)
    assert_allclose(100 * other.scale, usual.scale, 1e-9)
    assert_allclose(other[1:], usual[1:], atol=1e-9)


def test_ranges_sharpen_the_scale(bars):
    returns, ranges = bars
    truth = np.exp(0.4 * np.sin(np.arange(1, DAYS + 1) / 60)) * np.sqrt(2 / np.pi)
    own, closes = (np.log(signals(returns, x).scale / truth)[200:] for x in (ranges, 0 * ranges))
    assert abs(own.mean()) < 0.08
    assert own.std() < 0.8 * closes.std()


def test_a_simulated_day_is_a_real_day(bars):
    found = read(*bars)
    (sizes, trends), (size, ranged) = found.detail.averages, (x[-1] for x in found.detail[:3:2])
    before = Averages(*(tuple(x[-2] for x in rows) for rows in (sizes, trends)))
    stepped = before.after(size, bars[0][-1] / found.outlook.scale[-2], WEIGHTS).blend(ranged)
    assert_allclose(stepped, [found.outlook.scale[-1], *found.outlook.signals[-1, 1:6]], atol=1e-3)


def test_one_bad_tick_fades(bars):
    returns, ranges = (x.copy() for x in bars)
    usual = signals(returns, ranges).scale
    ranges[1000] = 460  # a low with its decimal point two places out
    assert (signals(returns, ranges).scale / usual).max() < 1.35
    returns[1000:1002], ranges[1000:1002] = (-460, 460), 0
    ratio = signals(returns, ranges).scale / usual
    assert ratio.max() < 4
    assert ratio[1040:].max() < 1.2


def test_stale_prices_leave_the_scale_standing(bars):
    returns = np.append(bars[0][:1000], np.zeros(500))
    scale = signals(returns, 0 * returns).scale
    assert scale[-1] == scale[1002] > 0.8 * scale[999]


def test_the_scale_follows_a_peg_and_its_end(bars):
    returns = bars[0] * np.repeat([1, 0.02, 1], 500)
    ratio = signals(returns, 0 * returns).scale / signals(bars[0], 0 * returns).scale
    assert ratio[999] < 0.04
    assert ratio[1030] > 0.5


def test_a_quarterly_jump_is_foreseen(bars):
    returns = bars[0].copy()
    announced = np.arange(30, DAYS, 65)
    returns[announced] = 5 * np.sign(returns[announced])
    season = signals(returns, 0 * returns).season
    assert season[announced[8:] - 1].min() > 0.5
    assert -0.15 < np.median(season) < 0


def test_calm_weekends_are_learnt(bars):
    dates = DATES[0] + np.arange(DAYS)
    weekend = ~np.is_busday(dates.astype("datetime64[D]"))
    returns, ranges = (np.where(weekend, 0.5, 1) * x for x in bars)
    habit = signals(returns, ranges, dates).habit[499:-1]
    assert habit[weekend[500:]].mean() - habit[~weekend[500:]].mean() < -0.45


def test_the_days_may_be_cut_into_calls_anywhere(bars):
    returns, ranges = (np.resize(x, CALL_DAYS + 100) for x in bars)
    dates = np.arange(len(returns))
    earlier = read(returns[:300], ranges[:300], dates)
    assert np.array_equal(
        read(returns, ranges, dates, earlier).rows, read(returns, ranges, dates).rows
    )
