import pytest

from bayesvar import InputError
from bayesvar.data.reader.positions.read import read_sizes


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "book.csv").write_text(text, encoding)
        return read_sizes(tmp_path / "book.csv")

    return call


@pytest.mark.parametrize(
    "text",
    [
        "name,amount\nA,1500\nB,-2000\n",
        "A,1000\r\nB,-2000\r\n\r\nA,500",
        "Wert;Titel\n1.500,00;A\n(2.000,00);B\n",
        'Name,Ticker,Qty,Market Value\nAlpha,A,3,"$1,500.00"\nBeta,B,-4,"-$2,000.00"\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forms(read, text, encoding):
    assert read(text, encoding).to_dict() == {"A": 1500, "B": -2000}


def test_codes_stay_text_and_percentages_are_weights(read):
    found = read("name,share\n000001,60%\n7203,40%\n")
    assert (found.name, found.to_dict()) == ("weight", {"000001": 0.6, "7203": 0.4})


@pytest.mark.parametrize(
    "rows",
    [
        "A,n/a\nB,1\nC,2",
        "A,1\nB,\nC,2",
        "A,1\nB,2\nC,",
        "A,1\nB,2\nC,lots",
        "A,1\nB,2\nC",
        "A,1\n,2",
    ],
)
def test_no_position_is_passed_over(read, rows):
    with pytest.raises(InputError):
        read(f"name,amount\n{rows}\n")


def test_counts_and_unsigned_shorts_are_no_amounts(read):
    with pytest.raises(InputError, match="counts securities"):
        read("name,shares\nA,10\nB,20\n")
    with pytest.raises(InputError, match="minus sign"):
        read("name,side,amount\nA,Long,10\nB,Short,20\n")
