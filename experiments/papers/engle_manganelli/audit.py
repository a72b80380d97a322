"""Why the printed losses differ from ours: the printed coefficients, run through plain loops.

The paper starts VaR at the quantile of all training days, and its `psa`, `sav` and `aav` figures
come out only if the absolute value is cut to a whole number, as C's `abs` does to a float.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.papers.engle_manganelli import design
from experiments.papers.engle_manganelli.design import COEFFICIENTS, KEYS, TEST_DAYS
from experiments.papers.engle_manganelli.estimates import estimates
from experiments.papers.harness import Run

Size = Callable[[float], float]


def whole_size(value: float) -> float:
    return math.floor(abs(value))


def next_var(model: str, b: list[float], var: float, y: float, alpha: float, size: Size) -> float:
    match model:
        case "adaptive":
            return var + b[0] * ((y <= -var) - alpha)
        case "psa":
            return var + (b[0] if size(y) > var else b[1]) * (size(y) - var)
        case "sav":
            return b[0] + b[1] * var + b[2] * size(y)
        case "aav":
            return b[0] + b[1] * var + b[2] * size(y - b[3])
        case "as":
            return b[0] + b[1] * var + b[2] * max(y, 0) + b[3] * max(-y, 0)
    return math.sqrt(b[0] + b[1] * var**2 + b[2] * y**2)


def loop_loss(training: np.ndarray, model: str, b: list[float], alpha: float, size: Size) -> float:
    var = [-np.sort(training)[round(len(training) * alpha) - 1]]
    for y in training[:-1].tolist():
        var.append(next_var(model, b, var[-1], y, alpha, size))
    return design.check_losses(training, np.array(var), alpha).sum()


def audit(run: Run) -> None:
    assets = design.assets(run).iloc[:-TEST_DAYS]
    ours = estimates(run).query("model != 'garch'")[[*KEYS, "loss_in"]]
    both = ours.merge(design.published("tables3to9"), on=KEYS, suffixes=("_ours", ""))
    rows = []
    for row in both.to_dict("records"):
        model, alpha, training = row["model"], row["alpha"], assets[row["series"]]
        b = [row[name] for name in COEFFICIENTS if not np.isnan(row[name])]
        losses = {
            "loss_published": row["loss_in"],
            "loss_their_start": loop_loss(training.to_numpy(), model, b, alpha, abs),
            "loss_their_start_cut": loop_loss(training.to_numpy(), model, b, alpha, whole_size),
            "loss_our_start": bv.fix(training, design.MODELS[model], b, alpha).loss,
            "loss_our_optimum": row["loss_in_ours"],
        }
        rows.append({key: row[key] for key in KEYS} | losses)
    run.table("audit", design.in_full(pd.DataFrame(rows)))
