"""Figures 4 and 5: the S&P 500's 5% VaR by each model, and the news impact curves."""

import numpy as np
from matplotlib.figure import Figure

import bayesvar as bv
from experiments.papers.engle_manganelli import design
from experiments.papers.engle_manganelli.design import COEFFICIENTS, TEST_DAYS
from experiments.papers.engle_manganelli.estimates import estimates
from experiments.papers.harness import Run

ALPHA, SERIES = 0.05, "SP500"
YESTERDAYS_VAR = 1.645  # of standard normal returns
NEWS = np.linspace(-5, 5, 401)


def figures(run: Run) -> None:
    returns = design.assets(run)[SERIES]
    ours, theirs = (
        table.set_index(["series", "alpha", "model"]).sort_index().loc[SERIES, ALPHA][COEFFICIENTS]
        for table in (estimates(run), design.published("tables3to9"))
    )
    paths, news = (Figure((10, 5.5), layout="constrained") for _ in range(2))
    panels = [figure.subplots(2, 3, sharex=True, sharey=True).flat for figure in (paths, news)]
    for model, path_axes, news_axes in zip(design.models(run), *panels, strict=False):
        own, printed = (
            bv.fix(returns, design.MODELS[model], table.loc[model].dropna(), ALPHA)
            for table in (ours, theirs)
        )
        path_axes.plot(own.var, linewidth=0.6)
        path_axes.axvspan(len(returns) - TEST_DAYS, len(returns), color="0.9")
        for fit, style, label in ((own, "-", "our estimate"), (printed, "--", "printed estimate")):
            news_axes.plot(fit.news_impact(NEWS, YESTERDAYS_VAR)["var"], style, label=label)
        path_axes.set_title(model)
        news_axes.set_title(model)
    paths.supxlabel("Day (the shaded ones are out of sample)")
    paths.supylabel("5% VaR of the S&P 500, in percent")
    news.supxlabel(f"Yesterday's return in percent, when its VaR was {YESTERDAYS_VAR}")
    news.supylabel("Today's 5% VaR of the S&P 500")
    news.axes[0].legend()
    run.figure("figure4", paths)
    run.figure("figure5", news)
