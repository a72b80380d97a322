"""The morning job, through the command line."""

import errno
import json
import os
import threading
from types import SimpleNamespace

import h5netcdf
import numpy as np
import pytest
from filelock import FileLock

import bayesvar as bv
from bayesvar.cli import main
from bayesvar.fitting.fit import FitRequest
from bayesvar.forecasters.refitting import Trained
from bayesvar.storage import daily_state, netcdf

QUICK = ("--model", "riskmetrics-fhs")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def path(folder):
    return folder / "state.nc"


@pytest.fixture
def run(capsys, path):
    def version():
        return path.exists() and (path.stat().st_ino, path.stat().st_mtime_ns)

    def call(*arguments, status=0):
        before = version()
        flags = ["--state", "state.nc", "--format", "json"]
        assert main(["forecast", *map(str, arguments), *flags]) == status
        out, err = capsys.readouterr()
        var = [row["var"] for row in json.loads(out or "[]")]
        return SimpleNamespace(out=out, err=err, var=var, written=version() != before)

    return call


def write(returns, name="spx", index=True):
    returns.rename("return").to_csv(f"{name}.csv", index=index)
    return f"{name}.csv"


def var(fit):
    return pytest.approx([fit.forecast()["var"]], rel=1e-9)


def revised(returns, day):
    return returns.mask(returns.index == returns.index[day], returns * 1.01)


def test_only_new_days_are_taken_in_and_twice_is_harmless(run, returns, path, capsys):
    def prices(days):
        (100 * np.exp(returns[:days].cumsum() / 100)).rename("close").to_csv("spx.csv")
        return bv.read_returns("spx.csv")

    first = bv.fit(prices(997))
    assert main(["fit", "spx.csv", "--out", "state.nc", "--format", "json"]) == 0
    capsys.readouterr()
    assert bv.load(path).params.equals(first.params)
    expected = first.update(prices(1000)[-3:]).forecast()["var"]
    once, twice = run("spx.csv"), run("spx.csv")
    assert (once.var, once.written) == ([expected], True)
    assert "took in 3 new days" in once.err
    assert (twice.out, twice.written) == (once.out, False)
    assert bv.load(path).forecast()["var"] == expected
    with h5netcdf.File(path) as file:
        assert "posterior" in file.groups


def test_a_level_out_of_reach_is_warned_of_every_morning(run, returns):
    for days in (300, 301, 301):
        assert "VaR is too low" in run(write(returns[:days]), "--model", "hs-25").err


def test_a_fit_from_python_and_a_renamed_file_are_recognised(run, returns, path):
    zoned = returns.tz_localize("Asia/Tokyo").rename(None)
    bv.fit(zoned[:990], "riskmetrics-fhs").save(path)
    for days in (995, 1000):
        assert "took in 5" in run(write(returns[:days], f"spx-{days}"), *QUICK).err
    assert bv.load(path).returns.index.equals(zoned.index)


@pytest.mark.parametrize("dated", [True, False])
def test_a_revision_is_told_and_refitted(run, returns, dated):
    run(write(returns[:990], index=dated), *QUICK)
    assert "took in 5" in run(write(returns[:995], index=dated), *QUICK).err
    for changed in (revised(returns, 994), returns.drop(returns.index[500])):
        shown = run(write(changed, index=dated), *QUICK)
        assert "history was revised" in shown.err
        assert shown.var == var(bv.fit(changed, "riskmetrics-fhs"))


@pytest.mark.parametrize(
    ("flags", "told", "days"),
    [
        (("--seed", 1), "seed was 0, and is now 1", 900),
        (("--start", "2002-01-01"), "starts before 2002-01-01", 752),
        (("--alpha", 0.05), "only with other settings", 900),
    ],
)
def test_other_settings_are_told_and_refitted(run, returns, flags, told, days):
    run(write(returns[100:]), *QUICK)
    shown = run("spx.csv", *QUICK, *flags)
    assert told in shown.err
    alpha = 0.05 if "--alpha" in flags else 0.01
    assert shown.var == var(bv.fit(returns[-days:], "riskmetrics-fhs", alpha))


def test_a_rolling_window_keeps_the_days_that_left_it(run, returns):
    run(write(returns[:980]), *QUICK)
    assert run(write(returns[960:990]), *QUICK).var == var(bv.fit(returns[:990], QUICK[1]))
    assert run(write(returns[990:995]), *QUICK).var == var(bv.fit(returns[:995], QUICK[1]))
    corrected = revised(returns, 985)
    shown = run(write(corrected[970:]), *QUICK)
    assert "Refitting on 1,000 days" in shown.err
    assert shown.var == var(bv.fit(corrected, QUICK[1]))


def test_a_file_of_the_latest_prices_goes_on_over_a_holiday(run, returns):
    close = (100 * np.exp(returns.cumsum() / 100)).rename("close")
    close[:"2004-07-02"].to_csv("spx.csv")
    run("spx.csv", *QUICK)
    close["2004-07-06":"2004-07-07"].to_csv("spx.csv")
    assert "are missing" in run("spx.csv", *QUICK, status=2).err
    close["2004-07-02":"2004-07-06"].to_csv("spx.csv")
    assert run("spx.csv", *QUICK).var == var(bv.fit(returns[1:][:"2004-07-06"], QUICK[1]))


@pytest.mark.parametrize(
    ("days", "factor", "told"),
    [
        (slice(505, None), 1, "are missing"),
        (slice(None), 1, "start earlier"),
        (slice(300, None), 0.01, "was revised"),
    ],
)
def test_data_that_do_not_continue_the_state_are_fitted_alone(run, returns, days, factor, told):
    run(write(returns[100:500]), *QUICK)
    shown = run(write(factor * returns[days]), *QUICK)
    assert told in shown.err
    assert shown.var == var(bv.fit(factor * returns[days], QUICK[1]))


@pytest.mark.filterwarnings("ignore::bayesvar.errors.DataWarning")
@pytest.mark.parametrize("flags", [("--weekly",), ("--notional", 1000, "--units", "log-percent")])
def test_new_days_alone_are_not_joined_to_returns_of_another_kind(run, returns, flags):
    run(write(returns[:"2004-12-03"]), *QUICK, *flags)
    assert "took in" in run(write(returns["2004-12-06":"2004-12-10"]), *QUICK, *flags).err
    shown = run(write(returns["2004-12-13":]), *QUICK, status=2)
    assert f"the settings differ: {flags[0]}" in shown.err
    assert not shown.written


def test_new_days_alone_are_not_joined_to_a_namesake(run, returns, folder):
    for name in "ab":
        (folder / name).mkdir()
    run(write(returns[:980], "a/close"), write(-returns[:980], "b/close"), *QUICK)
    both = write(returns[980:990], "a/close"), write(-returns[980:990], "b/close")
    assert run(*both, *QUICK).err.count("took in 10") == 2
    shown = run("lost/close.csv", write(-returns[990:], "b/close"), *QUICK, status=2)
    assert "may be another close" in shown.err
    assert not shown.written


def test_an_older_file_leaves_the_state(run, returns):
    run(write(returns), *QUICK)
    shown = run(write(returns[:990]), *QUICK)
    assert "older than the state" in shown.err
    assert (shown.var, shown.written) == (var(bv.fit(returns[:990], QUICK[1])), False)


@pytest.mark.filterwarnings("ignore::bayesvar.errors.DataWarning")
def test_exogenous_series_are_followed_too(run, returns):
    x = bv.example("nasdaq").reindex(returns.index)

    def morning(days, exog):
        return run(write(returns[:days]), "--model", "tcavx", "--exog", write(exog, "x")).err

    morning(990, x[:990])
    assert "took in 2" in morning(992, x[:992])
    assert "took in 2" in morning(994, x[:992])
    assert "other values for days already seen" in morning(995, x[:995])
    assert "exogenous series was revised" in morning(996, revised(x, 994))


def test_several_fits_share_a_file_and_outlast_a_bad_morning(run, returns, path):
    flags = (*QUICK, "--model", "hs", "--alpha", 0.01, "--alpha", 0.05)
    other = bv.example("nasdaq").reindex(returns.index)
    run(write(returns[:990]), write(other[:990], "ndx"), *flags)
    path.with_name("ndx.csv").write_text("<html>Service unavailable</html>")
    shown = run(write(returns[:995]), "ndx.csv", *flags, status=1)
    assert (len(shown.var), shown.err.count("took in 5")) == (4, 4)
    shown = run(write(returns), write(other, "ndx"), *flags)
    assert (shown.err.count("took in 5"), shown.err.count("took in 10")) == (4, 4)
    assert var(bv.load(path, series="ndx", model="hs(days=250)", alpha=0.05)) == shown.var[-1:]
    with pytest.raises(bv.InputError, match="holds 4 fits"):
        bv.load(path, series="spx")
    with pytest.raises(bv.InputError, match="no fit with series='dax'"):
        bv.load(path, series="dax")


def test_an_unexpected_error_in_one_market_spares_the_others(run, returns, path, monkeypatch):
    def fit(wanted, real=FitRequest.fit):
        if wanted.series == "bad":
            raise np.linalg.LinAlgError("Singular matrix")
        return real(wanted)

    monkeypatch.setattr(FitRequest, "fit", fit)
    shown = run(write(-returns, "bad"), write(returns), *QUICK, status=1)
    assert "error: bad: Unexpected LinAlgError: Singular matrix" in shown.err
    assert shown.var == var(bv.load(path, series="spx"))


def test_files_of_one_name_keep_their_own_fits(run, returns, folder):
    other = bv.example("nasdaq").reindex(returns.index)
    for name in "ab":
        (folder / name).mkdir()
    run(write(returns[:990], "a/close"), write(other[:990], "b/close"), *QUICK)
    assert "took in 5" in run("lost/close.csv", write(other[:995], "b/close"), *QUICK, status=1).err
    told = run(write(returns, "a/close"), write(other, "b/close"), *QUICK).err
    assert "close (riskmetrics-fhs, alpha 0.01, long): took in 10" in told
    assert "close_2 (riskmetrics-fhs, alpha 0.01, long): took in 5" in told


def test_a_flagged_update_is_refitted_and_a_flagged_fit_is_not_kept(run, returns, monkeypatch):
    run(write(returns[:990]), "--model", "hs")
    monkeypatch.setattr(Trained, "problems", property(lambda _: ["No."], lambda *_: None), False)
    shown = run(write(returns), "--model", "hs", status=1)
    assert "update failed its checks" in shown.err
    assert "unconverged" in shown.out
    assert not shown.written


@pytest.mark.parametrize("fault", ["damaged", "newer", "not a file that bayesvar saved"])
def test_a_state_that_cannot_be_read_is_left_alone(run, returns, path, fault, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(netcdf, "FORMAT", netcdf.FORMAT + (fault == "newer"))
        bv.fit(returns, "hs").save(path)
    if fault != "newer":
        path.write_bytes(path.read_bytes()[:-500] if fault == "damaged" else b"date,close\n")
    shown = run(write(returns), *QUICK, status=2)
    assert fault in shown.err
    assert not shown.written


def test_out_does_not_replace_somebody_elses_file(returns):
    assert main(["fit", write(returns), "--model", "hs", "--out", "spx.csv"]) == 2
    assert len(bv.read_returns("spx.csv")) == len(returns)


def test_an_unwritable_folder_costs_the_state_and_not_the_forecast(run, returns, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    run(write(returns[:990]), *QUICK)
    monkeypatch.setattr(FileLock, "acquire", refuse)
    monkeypatch.setattr(os, "fsync", refuse)
    shown = run(write(returns), *QUICK, status=1)
    assert "Cannot write state.nc: Read-only" in shown.err
    assert (shown.var, shown.written) == (var(bv.fit(returns, QUICK[1])), False)


def test_a_second_job_waits_and_then_sees_the_firsts_work(run, returns, path, monkeypatch):
    waiting, told = threading.Event(), []

    def tell(text):
        told.append(text)
        waiting.set()

    def second():
        with daily_state.opened(path, [], None, tell) as seen:
            told.append(len(seen._saved))

    with daily_state.opened(path, [], None, print):
        (job := threading.Thread(target=second)).start()
        assert waiting.wait(60)
        bv.fit(returns, "hs").save(path)
    job.join()
    assert told == [f"Waiting for another job to finish with {path}.", 1]
    monkeypatch.setattr(daily_state, "LONGEST_WAIT", 0)
    with FileLock(f"{path}.lock"):
        assert "Another job has held" in run(write(returns), *QUICK, status=2).err
