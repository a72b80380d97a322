"""`bayesvar study`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from bayesvar.cli.estimation_flags import REPEATED, SOME_FAILED, Format, name_device
from bayesvar.cli.worker_flags import Workers
from bayesvar.engine.cache_folder import use_cache
from bayesvar.errors import InputError
from bayesvar.text import say

HEADINGS = {
    **{name: name for name in ("method", "alpha", "days", "quantity")},
    **{name: name for name in ("used", "flagged", "failed", "true")},
    **{
        column: heading
        for name in ("mean", "bias", "sd", "coverage")
        for column, heading in ((name, name), (f"{name}_mcse", "+-"))
    },
}
LEGEND = (
    "+- is the Monte Carlo standard error of the figure to its left. var, es and hit are of the\n"
    "next day, and the path errors of the training days. Flagged fits are averaged in; failed\n"
    "ones are not."
)


def study(
    process: str = "gcc",
    *,
    model: str = "tcav",
    method: Annotated[tuple[str, ...], REPEATED] = (),
    replications: int = 100,
    days: Annotated[tuple[int, ...], REPEATED, Parameter(show_default=lambda x: x[0])] = (2000,),
    alpha: Annotated[tuple[float, ...], REPEATED] = (0.01,),
    df: float | None = None,
    params: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    level: float = 0.9,
    seed: int = 0,
    calibrate: bool = True,
    prior: Literal["weak", "normal", "flat"] = "weak",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    starts: Literal["smc", "paper"] = "smc",
    device: str = "auto",
    cache: bool = True,
    out: Path | None = None,
    format: Format = "table",
    workers: Workers | None = None,
) -> int:
    """Fit many simulated data sets, and report bias, spread, path error and coverage.

    Parameters
    ----------
    process
        What to simulate: gcc, em, ylj-threshold or ylj-mixture; or a CAViaR model, with --params.
    model
        What to fit: a name that `bayesvar models` lists.
    method
        smc, metropolis, nuts, pinball, evolution or mle. Repeat it to compare several.
    replications
        The number of data sets.
    days
        Training days in each. Repeat it for several sample sizes.
    alpha
        The tail probability: 0.01 for 99% VaR. Repeat it for several.
    df
        Degrees of freedom of Student-t errors, or inf for normal ones.
    params
        The coefficients of a simulated model, in its order, such as 0.1,0.85,0.25.
    level
        The probability of the intervals.
    seed
        The same seed gives the same numbers.
    calibrate
        Widen the posterior until its intervals cover.
    prior
        With --no-calibrate, flat gives the published posterior.
    chains
        Independent chains, or SMC populations.
    draws
        Draws, or particles, in each.
    warmup
        Burn-in of metropolis and nuts.
    starts
        Where their chains begin.
    device
        cpu, gpu for all the GPUs, or one such as gpu:0. auto prefers the GPUs.
    cache
        Keep compiled programs on disk for the next run.
    out
        A folder for summary.csv, results.csv and coefficients.csv. It keeps finished work, so
        the same command resumes.
    format
        How to write the summary.
    """
    values = None if params is None else _numbers(params)
    use_cache(cache)

    from bayesvar.export import write_records
    from bayesvar.report.terminal import show_table
    from bayesvar.studies.study import study as run_study

    with (workers or Workers()).executor(device) as executor:
        found = run_study(
            process,
            model,
            method or None,
            replications,
            days=days if len(days) > 1 else days[0],
            alpha=alpha,
            seed=seed,
            df=df,
            params=values,
            level=level,
            executor=executor,
            device=device,
            out=out,
            progress=True,
            calibrate=calibrate,
            prior=prior,
            chains=chains,
            draws=draws,
            warmup=warmup,
            starts=starts,
        )
    name_device(found.settings["device"])
    if out is not None:
        say(f"Wrote summary.csv, results.csv and coefficients.csv to {out}.")
    if format == "table":
        summary = found.summary()
        show_table(summary, {name: text for name, text in HEADINGS.items() if name in summary})
        print(f"\n{LEGEND}")
    else:
        write_records(found.summary(), format)
    return SOME_FAILED if (found.results["status"] == "failed").any() else 0


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--params takes numbers with commas between, such as 0.1,0.85,0.25; got {text!r}."
        ) from None
