"""The recursions as plain float64 loops, written from the papers and sharing no code."""

import numpy as np

# Today's VaR from coefficients b, yesterday's VaR v, return y and exogenous value x.
STEPS = {
    "sav": lambda b, v, y, x: b[0] + b[1] * v + b[2] * abs(y),
    "as": lambda b, v, y, x: b[0] + b[1] * v + b[2] * max(y, 0) + b[3] * max(-y, 0),
    "ig": lambda b, v, y, x: np.sqrt(b[0] + b[1] * v**2 + b[2] * y**2),
    "tcav": lambda b, v, y, x: STEPS["sav"](b[:3] if y <= 0 else b[3:], v, y, x),
    "tcavx": lambda b, v, y, x: STEPS["sav"](b[:3] if x <= 0 else b[3:], v, y, x),
    "tig": lambda b, v, y, x: STEPS["ig"](b[:3] if y <= 0 else b[3:], v, y, x),
    "aav": lambda b, v, y, x: b[0] + b[1] * v + b[2] * abs(y - b[3]),
    "psa": lambda b, v, y, x: (
        v + b[0] * np.maximum(abs(y) - v, 0) - b[1] * np.maximum(v - abs(y), 0)
    ),
    "mixture-garch": lambda b, v, y, x: (
        b[6] * STEPS["ig"](b[:3], v, y, x) + (1 - b[6]) * STEPS["ig"](b[3:6], v, y, x)
    ),
}
TWO_REGIMES = [0.1, 0.92, 0.25, 0.05, 0.88, 0.1]
PARAMS = {
    "sav": [0.1, 0.9, 0.2],
    "as": [0.1, 0.9, 0.05, 0.3],
    "ig": [0.2, 0.9, 0.5],
    "tcav": TWO_REGIMES,
    "tcavx": TWO_REGIMES,
    "tig": TWO_REGIMES,
    "aav": [0.1, 0.9, 0.2, 0.4],
    "psa": [0.3, 0.05],
    "mixture-garch": [0.1, 0.8, 0.3, 0.4, 0.85, 0.6, 0.3],
}


def first_var(y, alpha):
    head = sorted(y[:300])
    return -head[max(int(np.floor(len(head) * alpha + 0.5)), 1) - 1]


def var_path(model, b, y, alpha, x=None):
    """VaR for each day and the next. The entries of `b` may be arrays of draws."""
    y = np.asarray(y)
    var = [first_var(y, alpha) + 0 * b[0]]
    for ret, exog in zip(y, y if x is None else x, strict=True):
        var.append(STEPS[model](b, var[-1], ret, exog))
    return np.array(var)


def check_loss(y, var, alpha):
    excess = np.asarray(y) + var[: len(y)].T
    return np.sum(np.maximum(alpha * excess, (alpha - 1) * excess), axis=-1)


def sav_quadrature(y, alpha, centre, covariance, power, log_prior, points=41, reach=6):
    """Posterior means and standard deviations of the coefficients and the next day's VaR.

    `centre` and `covariance` only place the grid, and its edge must hold next to no mass.
    """
    axis = np.linspace(-reach, reach, points)
    unit = np.stack(np.meshgrid(axis, axis, axis)).reshape(3, -1)
    b = np.asarray(centre)[:, None] + np.linalg.cholesky(covariance) @ unit
    var, loss, lowest = np.full(b.shape[1], first_var(y, alpha)), 0, np.inf
    with np.errstate(all="ignore"):
        for ret in y:
            loss += np.maximum(alpha * (ret + var), (alpha - 1) * (ret + var))
            var = STEPS["sav"](b, var, ret, None)
            lowest = np.minimum(lowest, var)
        log_density = log_prior(b, lowest) - power * len(y) * np.log(loss)
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    assert weights[np.abs(unit).max(axis=0) == reach].sum() < 1e-3
    values = np.vstack([b, np.where(weights > 0, var, 0)])
    mean = values @ weights
    return mean, np.sqrt((values - mean[:, None]) ** 2 @ weights)


def weak_prior(y, alpha=0.05):
    """The weak prior of `sav`, as the manual states it."""
    scale, usual = np.quantile(np.abs(y), 0.9) / 1.6449, 0.55 * np.log(1 / alpha - 1)

    def log_prior(b, lowest_var):
        intercept, persistence, slope = b[0] / scale, b[1], b[2]
        normals = (intercept / 0.7) ** 2 + ((persistence - 0.85) / 0.3) ** 2
        normals += ((slope - 0.1) / 1.5) ** 2
        left = 1.01 - persistence
        level = np.maximum((intercept + 0.8 * slope + 0.01 * usual) / left, 0.8 * usual)
        variation = np.sqrt((0.6 * slope / level) ** 2 / (2 * left) + 0.05**2)
        factor = (1 - abs(persistence)) ** 2 / (1 - persistence + 0.0022 * 1.5**3) ** 5
        factor *= variation**1.5 / level**4.5
        allowed = (np.abs(persistence) < 1) & (lowest_var > 0)
        return np.where(allowed, np.log(factor) - normals / 2, -np.inf)

    return log_prior


def normal_prior(y):
    """The prior "normal" of `sav`, as the manual states it."""
    scale = np.quantile(np.abs(y), 0.9) / 1.6449

    def log_prior(b, lowest_var):
        z = (b.T - [0, 0.85, 0.1]) / [0.7 * scale, 0.3, 0.6]
        return np.where((np.abs(b[1]) < 1) & (lowest_var > 0), -0.5 * (z**2).sum(axis=1), -np.inf)

    return log_prior
