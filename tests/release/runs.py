"""The calls that wrote the stored state and run folders, and that must go on from them."""

import gzip
import json
from pathlib import Path

import pandas as pd

import bayesvar as bv
from tests.release.surface import command

RELEASE = Path(__file__).parent / "0.1.0"
CSV = RELEASE / "returns.csv"
STORED_DAYS = 400


def recorded(name, release=RELEASE):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def read_exactly(path):
    """A stored table, whose numbers keep their last digit under any version of pandas."""
    numbers = pd.read_csv(path).select_dtypes("float").columns
    return pd.read_csv(path, converters=dict.fromkeys(numbers, lambda text: float(text or "nan")))


def returns():
    """Simulated returns: the stored fits have seen all but the last."""
    return pd.read_csv(CSV, index_col="date", parse_dates=True)["return"]


def older_fit(name):
    """A fit that the release wrote for the tests of the file format."""
    (path,) = Path(__file__).parents[1].glob("**/format-1/others.nc")
    return bv.load(path, series=name)


def morning(state, days):
    end = returns().index[days - 1].date()
    models = [word for model in ("sav", "garch-t", "hs-100") for word in ("--model", model)]
    options = ("--alpha", 0.05, "--chains", 2, "--format", "json")
    status, out, err = command("forecast", CSV, "--end", end, "--state", state, *models, *options)
    assert status == 0, err
    return json.loads(out), err


def backtest(out):
    y = returns()
    return bv.backtest({"a": y, "b": -y}, ["sav", "hs-100"], 0.05, 50, refit_every=50, out=out)


def study(out):
    methods = {"sampler": {"model": "sav"}, "history": {"model": "hs-100"}}
    return bv.study(methods=methods, replications=2, days=400, alpha=0.05, out=out)


def pieces(folder):
    """The files of finished work, with their content."""
    paths = sorted(folder.glob("finished/*.json.gz"))
    return {path: json.loads(gzip.decompress(path.read_bytes())) for path in paths}


def write_piece(path, content):
    path.write_bytes(gzip.compress(json.dumps(content).encode()))
