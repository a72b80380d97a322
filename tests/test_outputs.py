"""Whatever writes a file loses nothing else, and keeps links and permissions."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayesvar as bv
from bayesvar.atomic import replacing
from tests.release.surface import command

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links, pipes and modes")
QUICK = ("example:sp500", "--start", "2017-06-01", "--model", "hs", "--alpha", 0.05)


def by_command(*words):
    def write(path):
        status, _, err = command(*words, path)
        if status:
            assert (status, err.count("error:")) == (2, 1), err
            raise bv.InputError(err)

    return write


def sample():
    return bv.example("sp500")[-400:]


WRITERS = {
    "Backtest.report": (".html", lambda path: bv.backtest(sample(), "hs", 0.05, 5).report(path)),
    "Fit.save": (".nc", lambda path: bv.fit(sample(), "hs", 0.05).save(path)),
    "LearntPrior.save": (".json", lambda path: bv.load_prior().save(path)),
    "fit --out": (".nc", by_command("fit", *QUICK, "--out")),
    "forecast --state": (".nc", by_command("forecast", *QUICK, "--state")),
    "risk --out": (".html", by_command("risk", *QUICK, "--test-days", 0, "--out")),
}


@pytest.fixture(params=WRITERS)
def writer(request):
    return WRITERS[request.param]


@posix
def test_a_link_is_written_through_and_its_target_keeps_its_permissions(writer, tmp_path):
    suffix, write = writer
    target, link = tmp_path / f"{'x' * 240}{suffix}", tmp_path / f"latest{suffix}"
    target.touch(0o640)
    link.symlink_to(target.name)
    write(link)
    assert link.is_symlink()
    assert target.stat().st_size > 500
    assert target.stat().st_mode & 0o777 == 0o640
    assert not list(tmp_path.glob("*.partial"))


@posix
@pytest.mark.parametrize("linked", [False, True])
def test_a_pipe_is_refused(writer, tmp_path, linked):
    suffix, write = writer
    pipe, link = tmp_path / f"pipe{suffix}", tmp_path / f"link{suffix}"
    os.mkfifo(pipe)
    link.symlink_to(pipe)
    with pytest.raises(bv.InputError, match="not a file"):
        write(link if linked else pipe)
    assert pipe.is_fifo()
    assert link.is_symlink()


@pytest.mark.parametrize(("name", "why"), [("x.XLSX", "name says .xlsx"), ("x" * 300, "Cannot")])
def test_a_misleading_or_impossible_name_is_refused(writer, tmp_path, name, why):
    with pytest.raises(bv.InputError, match=why):
        writer[1](tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_file_of_another_kind_is_left_as_it_is(writer, tmp_path):
    suffix, write = writer
    fit = (Path(__file__).parent / "release/0.1.0/fits/empirical.nc").read_bytes()
    other = b"<!DOCTYPE html>" if suffix == ".nc" else fit
    for name, content in (("notes", b"my notes"), ("saved", other), (f"saved{suffix}", other)):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(bv.InputError, match="left as it is"):
            write(tmp_path / name)
        assert (tmp_path / name).read_bytes() == content


def test_an_earlier_output_is_replaced_whatever_its_name(writer, tmp_path):
    for _ in range(2):
        writer[1](tmp_path / "output.2024-01-05")
    assert (tmp_path / "output.2024-01-05").stat().st_size > 500


def test_a_read_only_file_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "prior.json").write_text("{}")
    monkeypatch.setattr(os, "access", lambda *_: False)  # which no mode achieves for root
    with pytest.raises(bv.InputError, match="read-only"):
        bv.load_prior().save(path)
    assert path.read_text() == "{}"


@posix
def test_a_run_folder_refuses_a_pipe_in_place_of_a_table(tmp_path):
    bv.backtest(sample(), "hs", 0.05, 5, out=tmp_path)
    (tmp_path / "scores.csv").unlink()
    os.mkfifo(tmp_path / "scores.csv")
    with pytest.raises(bv.InputError, match="not a file"):
        bv.backtest(sample(), "hs", 0.05, 5, out=tmp_path)
    with pytest.raises(bv.InputError, match="Shorten"):
        bv.backtest(sample(), "hs", 0.05, 5, out=tmp_path / ("x" * 300))


def test_a_dead_writers_partial_file_is_cleared_and_a_live_ones_is_not(tmp_path):
    path = tmp_path / "a[1].html"
    dying = (
        "import os, pathlib, sys; from bayesvar.atomic import replacing\n"
        "with replacing(pathlib.Path(sys.argv[1])) as f: f.write('half'); f.flush(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", dying, path], check=True)
    (left,) = tmp_path.iterdir()
    with replacing(path) as first:
        first.write("first")
        first.flush()
        assert not left.exists()
        with replacing(path) as second:
            second.write("second")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["first"]
