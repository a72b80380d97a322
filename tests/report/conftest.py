import pytest

from tests.report.synthetic import fail, forecasts, run_of


@pytest.fixture(scope="session")
def awkward_page(tmp_path_factory):
    """Two markets, names that are markup, failed days and a market left out."""
    models = {"true": 1, "<i>low</i>": 0.5, "high": 1.25}
    first, second = (forecasts(models, 300, name) for name in ("<b>&x", "=1+1"))
    errors = {"</p><script>document.title='run'</script>": "The series is too short."}
    run = run_of(fail(first, range(610, 620)), second, errors=errors, weights={"<b>&x": 1})
    return run.report(tmp_path_factory.mktemp("page") / "report.html")
