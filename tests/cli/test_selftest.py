from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

from bayesvar.cli import main
from bayesvar.engine import devices


@pytest.fixture(autouse=True)
def short(monkeypatch):
    module = import_module("bayesvar.cli.selftest")
    monkeypatch.setattr(module, "DAYS", 600)
    monkeypatch.setattr(module, "TEST_DAYS", 3)
    return module


def test_the_cpu_agrees_with_itself_and_says_what_that_is_worth(capsys):
    assert main(["selftest", "--series", "1", "--device", "cpu"]) == 0
    shown = capsys.readouterr().out
    assert shown.count(" ok") == 4
    assert "the CPU with itself, and says nothing of any GPU" in shown


@pytest.mark.parametrize("wrong", [1.001, np.nan])
def test_a_device_that_gives_other_numbers_fails(short, capsys, monkeypatch, wrong):
    def fix(*_, device):
        return SimpleNamespace(
            var=np.array([1, 1, wrong if devices.find(device).plan.batched else 1])
        )

    checks = short._checks
    monkeypatch.setenv(devices.PLAN_VARIABLE, "gpu")
    monkeypatch.setattr(short, "_checks", lambda series: checks(series)[:1])
    monkeypatch.setattr("bayesvar.fix", fix)
    assert main(["selftest", "--series", "1", "--device", "cpu"]) == 1
    assert "The results differ" in capsys.readouterr().out
