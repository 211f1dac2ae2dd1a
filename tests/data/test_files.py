import pytest

from tradenet.data.errors import NotOffered, UnknownSymbol, UpstreamFailure
from tradenet.data.queries import BarsQuery
from tradenet.data.rows import Bar
from tradenet.data.sources.files import MAX_DEPTH, Files
from tradenet.errors import BadInput

DAILY = "Date,Close\n2024-03-14,1\n2024-03-15,1\n"
INTRADAY = "Date,Close\n2024-03-14 09:30,5\n2024-03-14 09:35,5\n"


def write(path, text=DAILY):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def close(source, symbol, interval=None):
    return next(row.close for row in source.bars(BarsQuery(symbol, interval)) if isinstance(row, Bar))


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("AAPL.CSV", "AAPL"),
        ("daily/us/nasdaq stocks/1/aapl.us.txt", "AAPL"),
        ("aapl_us_d.csv", "AAPL"),
        ("AAPL_5min.csv.gz", "AAPL"),
        ("AAPL Historical Data (1).csv", "AAPL"),
        ("HistoricalData_AAPL.csv", "AAPL"),
        ("BRK-B.csv", "BRK.B"),
        ("^GSPC.csv", "^GSPC"),
        ("GSPC.csv", "^GSPC"),
        ("SP_SPX, 1D.csv", "SPX"),
        ("EURUSD_H1_202401020000_202403010000.csv", "EUR/USD"),
        ("EURUSD1440.csv", "EURUSD"),
        ("7203.T.csv", "7203.T"),
        ("d_us_d.csv", "D"),
    ],
)
def test_symbol_finds_its_file_under_a_usual_name(tmp_path, name, symbol):
    write(tmp_path / name)
    assert close(Files(tmp_path), symbol) == 1


@pytest.mark.parametrize("symbol", ["A", "AAP", "BRK", "B", "D", "US", "PSA", "SAP", "DE", "A/../AAPL"])
def test_part_of_a_name_matches_nothing(tmp_path, symbol):
    for name in ("AAPL.csv", "BRK-B.csv", "ibm_us_d.csv", "PSA-D.csv", "SAP.DE.csv"):
        write(tmp_path / name)
    with pytest.raises(UnknownSymbol):
        close(Files(tmp_path), symbol)


@pytest.mark.parametrize("symbol", ["LINK", "SECRET", "DEEP", "A/../../OUTSIDE/SECRET"])
def test_nothing_outside_the_folder_or_too_deep_in_it_is_served(tmp_path, symbol):
    secret = write(tmp_path / "OUTSIDE" / "SECRET.csv")
    folder = write(tmp_path / "served" / "A" / "IBM.csv").parents[1]
    write(folder.joinpath(*"x" * (MAX_DEPTH + 1), "DEEP.csv"))
    (folder / "LINK.csv").symlink_to(secret)
    (folder / "more").symlink_to(secret.parent)
    with pytest.raises(UnknownSymbol):
        close(Files(folder), symbol)


def test_interval_chooses_among_the_files_of_a_symbol(tmp_path):
    write(tmp_path / "AAPL.csv")
    write(tmp_path / "AAPL_5min.csv", INTRADAY)
    source = Files(tmp_path)
    assert [close(source, "AAPL", interval) for interval in (None, "1d", "1w", "5m", "1h")] == [1, 1, 1, 5, 5]
    with pytest.raises(NotOffered, match=r"AAPL\.csv has bars of 1d.*AAPL_5min\.csv has bars of 5m"):
        close(source, "AAPL", "1m")


def test_files_that_the_interval_does_not_tell_apart_are_named(tmp_path):
    write(tmp_path / "AAPL_2023.csv")
    write(tmp_path / "AAPL_2024.csv")
    with pytest.raises(BadInput, match=r"'AAPL_2023\.csv', 'AAPL_2024\.csv'"):
        close(Files(tmp_path), "AAPL", "1d")


def test_lone_file_serves_only_the_symbol_that_it_is_for(tmp_path):
    path = write(tmp_path / "AAPL.csv")
    assert close(Files(path), "AAPL") == close(Files(path, symbol="ibm"), "IBM") == 1
    assert close(Files(path, any_symbol=True), "IBM") == 1
    for source, symbol in ((Files(path), "IBM"), (Files(path, symbol="IBM"), "AAPL")):
        with pytest.raises(UnknownSymbol):
            close(source, symbol)


def test_lone_file_that_names_symbols_serves_those_whatever_its_name(tmp_path):
    path = write(tmp_path / "all.csv", "Date,Symbol,Close\n2024-03-14,A,1\n2024-03-14,B,2\n")
    assert close(Files(path), "B") == 2
    with pytest.raises(UnknownSymbol):
        close(Files(path, any_symbol=True), "C")


def test_fault_in_a_file_does_not_tell_a_requestor_where_the_folder_is(tmp_path):
    write(tmp_path / "AAPL.csv", DAILY + "2024-03-18,x\n")
    with pytest.raises(BadInput, match=r"^AAPL\.csv, row 4"):
        close(Files(tmp_path), "AAPL")


def test_file_that_has_gone_is_an_upstream_failure(tmp_path):
    source = Files(write(tmp_path / "AAPL.csv"))
    (tmp_path / "AAPL.csv").unlink()
    with pytest.raises(UpstreamFailure):
        close(source, "AAPL")


@pytest.mark.parametrize(
    "options", [{"dates": "dym"}, {"decimal": "."}, {"columns": "date"}, {"symbol": "A"}]
)
def test_wrong_option_is_refused_at_once(tmp_path, options):
    with pytest.raises(BadInput, match=next(iter(options))):
        Files(tmp_path, **options)


def test_a_listing_has_its_own_file_or_else_the_bare_symbols_with_a_note(tmp_path):
    write(tmp_path / "SAP.csv")
    write(tmp_path / "SAP@EUR.csv", DAILY.replace(",1", ",2"))
    assert close(Files(tmp_path), "SAP@EUR") == 2
    note, *bars = Files(tmp_path).bars(BarsQuery("SAP@EBS:CHF"))
    assert "no file is for SAP@EBS:CHF" in note.text and bars[-1].close == 1
