"""`bayesvar models`."""

import textwrap

from bayesvar.cli.estimation_flags import Format

WIDTH = 80
RECOMMENDED = {
    "har": "learnt from many markets; reads highs and lows, and suits short histories",
    "as": "the default: asymmetric-slope CAViaR, with a credible interval",
    "ensemble": "as joined with a GARCH whose tail is Pareto; no interval",
    "gjr-fhs": "filtered historical simulation, a sound yardstick",
}
TITLES = {
    "caviar": "CAViaR",
    "empirical": "Empirical",
    "volatility": "Volatility",
    "regression": "Regression",
}


def models(name: str | None = None, /, *, format: Format = "table") -> None:
    """List the models by family, or show one's equation, methods, options and source.

    Parameters
    ----------
    name
        The model to show.
    format
        How to write it. json and csv hold every detail.
    """
    from bayesvar.forecasters.registry import BUILDERS

    if format != "table":
        import pandas as pd

        from bayesvar.export import write_records

        write_records(pd.DataFrame(map(_details, BUILDERS if name is None else [name])), format)
    elif name is None:
        _show_families()
    else:
        _show_one(_details(name))


def _details(name: str) -> dict[str, str]:
    from bayesvar.forecasters.registry import get_forecaster, spelled_out

    forecaster = get_forecaster(name)
    return {
        "model": forecaster.name,
        "title": forecaster.title,
        "equation": forecaster.equation,
        "methods": ", ".join(forecaster.methods),
        "options": ", ".join(f"{k}={v!r}" for k, v in spelled_out(forecaster.name)[1].items()),
        "source": forecaster.source,
    }


def _show_families() -> None:
    from bayesvar.forecasters.registry import BUILDERS, FAMILIES, builders_of

    print("Recommended")
    for name, why in RECOMMENDED.items():
        if name in BUILDERS:
            _show(f"  {name}", why)
    print()
    for family in FAMILIES:
        if names := _with_endings(list(builders_of(family)), set(RECOMMENDED)):
            _show(TITLES.get(family, family), " ".join(names))
    _show("Spillovers", "in Python, fit(frame, 'mvmq') and covar(y, given=x)")
    print("\nBrackets hold the endings that a name may take: gjr[-n|-t] is gjr, gjr-n, gjr-t.")
    print("For a model's equation, options and source: bayesvar models NAME")


def _with_endings(names: list[str], shown: set[str]) -> list[str]:
    """Such as gjr[-n|-t]. A family of nothing but models that are `shown` is left out."""
    endings: dict[str, list[str]] = {}
    for name in names if set(names) - shown else ():
        stem, dash, ending = name.partition("-")
        if dash and stem in endings:
            endings[stem].append(dash + ending)
        else:
            endings[name] = []
    return [f"{stem}[{'|'.join(own)}]" if own else stem for stem, own in endings.items()]


def _show_one(row: dict[str, str]) -> None:
    print(f"{row['model']}: {row['title']}\n")
    print(f"{'Equation':<12}{row['equation']}")
    for label in ("methods", "options", "source"):
        _show(label.capitalize(), row[label] or "none")
    print("\nV is yesterday's VaR and y yesterday's return. The first method is the default.")
    if row["options"]:
        print(f'Options go in brackets: --model "{row["model"].partition("(")[0]}(option=value)".')


def _show(label: str, text: str) -> None:
    indents = {"initial_indent": f"{label:<12}", "subsequent_indent": " " * 12}
    print(textwrap.fill(text, WIDTH, break_on_hyphens=False, **indents))  # type: ignore[arg-type]
