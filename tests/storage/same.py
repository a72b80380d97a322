"""The check that a loaded fit is its original, to the last bit."""

import numpy as np
import pandas as pd

import bayesvar as bv


def assert_same(loaded, fit):
    assert repr(loaded) == repr(fit)
    np.testing.assert_equal(loaded.diagnostics, fit.diagnostics)
    np.testing.assert_equal(loaded.loss, fit.loss)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    for view in (lambda f: f.returns, lambda f: f.var, lambda f: f.forecast(0.8)):
        pd.testing.assert_series_equal(view(loaded), view(fit), check_exact=True)
        assert view(loaded).attrs == view(fit).attrs


def assert_round_trip(fit, path, later, exog=None, **again):
    """Save, load and update; and save again, since an updated fit holds more than a new one."""
    for days in (slice(1), slice(1, None)):
        fit.save(path)
        loaded = bv.load(path, **again)
        assert_same(loaded, fit)
        own = None if exog is None else exog[days]
        fit, loaded = (one.update(later[days], own) for one in (fit, loaded))
        pd.testing.assert_series_equal(loaded.forecast(), fit.forecast(), check_exact=True)
        pd.testing.assert_series_equal(loaded.params, fit.params, check_exact=True)
