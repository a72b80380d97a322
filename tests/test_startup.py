"""What a new process imports and compiles."""

import subprocess
import sys

WITHOUT_JAX = """
import sys
import bayesvar as bv
from bayesvar.cli import main

returns = bv.example()[-600:]
for model in ("hs", "gpd", "qar", "copula-qar", "arch-qr", "garch-qr"):
    fit = bv.fit(returns[:-1], model, 0.05).update(returns[-1:])
    assert fit.forecast()["var"] > 0 and fit.device == "cpu"
fit.save("fit.nc")
assert bv.load("fit.nc").loss == fit.loss
assert not bv.backtest(returns, "hs", 0.05, test_days=50, out="run").errors
for command in ("forecast --state state.nc", "forecast --state state.nc", "fit", "backtest"):
    assert main([*command.split(), "example:sp500", "--model", "hs"]) == 0
assert "jax" not in sys.modules
"""

WARM = """
import gc, jax
import bayesvar as bv

events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
for model in ("as", "gjr-t"):
    bv.fit(bv.example()[-1000:], model).forecast()
print(sum("backend_compile" in name for name in events), gc.isenabled())
"""


def run(script, folder):
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_model_that_needs_no_jax_does_not_import_it(tmp_path):
    run(WITHOUT_JAX, tmp_path)


def test_a_scripts_second_run_compiles_nothing(tmp_path):
    run(WARM, tmp_path)
    assert run(WARM, tmp_path).split() == ["0", "True"]
