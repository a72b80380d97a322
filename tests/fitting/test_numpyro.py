"""`numpyro_model` of `har`. The CAViaR models' is tested with the prior and the samplers."""

import jax
import numpy as np
import pytest
from numpyro.infer import Predictive, util

import bayesvar as bv


def test_har_has_the_density_of_its_functions_and_the_var_of_fix():
    y, ranges = bv.example("sp500").iloc[-800:], bv.read_ranges("example:sp500")
    fit, model = bv.fit(y, "har", ranges=ranges), bv.numpyro_model(y, "har", ranges=ranges)
    points = [fit.params, fit.params + fit.se / 2]
    (one, sites), (other, _) = (util.log_density(model, (), {}, dict(b)) for b in points)
    f, power = bv.functions("har"), fit.diagnostics["power"]
    expected = [float(f.log_density(b, y, 0.01, power, ranges=ranges)) for b in points]
    assert float(one - other) == pytest.approx(expected[0] - expected[1], abs=0.01)
    var = bv.fix(y, "har", fit.params, ranges=ranges).forecast()["var"]
    assert float(sites["var"]["value"]) == pytest.approx(var, rel=1e-4)
    assert np.all(Predictive(model, num_samples=20)(jax.random.key(0))["var"] > 0)
