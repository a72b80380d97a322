"""`bayesvar models`."""

from bayesvar.cli.estimation_flags import Format


def models(*, format: Format = "table") -> None:
    """List the models, with their equations, options and sources.

    Parameters
    ----------
    format
        How to write the list.
    """
    import pandas as pd

    from bayesvar.export import write_records
    from bayesvar.forecasters.registry import BUILDERS, get_forecaster, option_defaults

    rows = [
        {
            "model": forecaster.name,
            "title": forecaster.title,
            "equation": forecaster.equation,
            "methods": ", ".join(forecaster.methods),
            "options": ", ".join(f"{k}={v!r}" for k, v in option_defaults(forecaster.name).items()),
            "source": forecaster.source,
        }
        for forecaster in map(get_forecaster, BUILDERS)
    ]
    if format != "table":
        write_records(pd.DataFrame(rows), format)
        return
    print("V is yesterday's VaR and y yesterday's return. The first method is the default.")
    print('Options go in brackets: --model "NAME(option=value)".')
    for row in rows:
        print(f"\n{row['model']}: {row['title']}. {row['source']}.\n    {row['equation']}")
        print(
            f"    methods: {row['methods']}" + (row["options"] and f"; options: {row['options']}")
        )
