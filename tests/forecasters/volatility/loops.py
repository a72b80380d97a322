"""The volatility models as plain loops, written from their equations and sharing no code."""

import math

import numpy as np
from scipy import stats


def next_variance(kind, b, h, e, spell):
    if kind in ("egarch", "oegarch"):
        z = e / math.sqrt(h)
        news = b["slope"] * (abs(z) - math.sqrt(2 / math.pi)) + b["leverage"] * z
        weight = math.exp(b.get("spell", 0) * spell)
        return math.exp(b["intercept"] + weight * news + b["persistence"] * math.log(h))
    slope = b["slope"] * math.exp(b.get("spell", 0) * spell) + b.get("leverage", 0) * (e < 0)
    return b["intercept"] + slope * e**2 + b.get("persistence", 1 - b["slope"]) * h


def moments(kind, b, y, before=None):
    """The mean and the volatility of each day and the next."""
    b, y = dict(b), [float(value) for value in y]
    before = before or np.mean((np.array(y) - b["mean"]) ** 2)
    if kind in ("egarch", "oegarch"):
        h = math.exp(b["intercept"] + b["persistence"] * math.log(before))
    else:
        h = np.mean([next_variance(kind, b, before, s * before**0.5, 1) for s in (1, -1)])
    lags = sum(name.startswith("ar") for name in b)
    means, variances, spell, fell = [], [], 0, None
    for t in range(len(y) + 1):
        past = sum(b[f"ar_{i}"] * (y[t - i] - b["mean"]) for i in range(1, min(lags, t) + 1))
        means.append(b["mean"] + past)
        variances.append(h)
        if t < len(y):
            e = y[t] - means[-1]
            spell, fell = spell + 1 if (e < 0) == fell else 1, e < 0
            h = next_variance(kind, b, h, e, spell)
    return np.array(means), np.sqrt(variances)


def errors(b):
    return stats.t(b["nu"], scale=math.sqrt(1 - 2 / b["nu"])) if "nu" in b else stats.norm()


def log_densities(kind, b, y):
    mean, volatility = (x[:-1] for x in moments(kind, b, y))
    return errors(b).logpdf((np.asarray(y) - mean) / volatility) - np.log(volatility)


def var_path(kind, b, y, alpha, before=None):
    mean, volatility = moments(kind, b, y, before)
    return -mean - volatility * errors(b).ppf(alpha)


def mixture_weights(b, y):
    """(component, day) weights of each day and the next."""
    average, index = math.sqrt(2 / math.pi * np.mean(np.square(y[:300]))), []
    for latest, ret in zip([0, *y], [*y, 0], strict=True):
        index.append(b["slope"] * latest + b["slope_average"] * average - b["cut"])
        average = 0.95 * average + 0.05 * abs(ret)
    not_calm, wild = stats.logistic.cdf([index, np.array(index) - b["gap"]])
    return np.array([1 - not_calm, not_calm - wild, wild])
