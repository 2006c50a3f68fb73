"""Which row is the header and which mark the separator, when no setting names a column."""

import pytest

from streamcov.config.settings import Settings
from streamcov.sources.opening import open_source


@pytest.mark.parametrize(
    ("top", "record", "names"),
    [
        ("v", "1,5", ["v"]),
        ("Boiler log\nv", "1.5", ["v"]),
        ("Log\n\nv", "1.5", ["v"]),
        ("Messung, Halle 3\nv", "1,5", ["v"]),
        ("Boiler room, north\ndate,v", "2024-01-31,1.5", ["date", "v"]),
        ("Station,4711\nRate,10\n\ndate,v", "2024-01-31,1.5", ["date", "v"]),
        ("Prices, Jan 31, 2024\ndate,a,v", "2024-01-31,2,1.5", ["date", "a", "v"]),
        ("Sensor export\ndate,101,102", "2024-01-31,2,1.5", ["date", "101", "102"]),
        ("Sensor export\n0,1,2", "7,2,1.5", ["0", "1", "2"]),
        ("Lab export\ndate,Na", "2024-01-31,1.5", ["date", "Na"]),
        ("Logger,north,mast,unit,four\nt,a,v", "7,2,1.5", ["t", "a", "v"]),
        ("Temp, C;Druck, bar", "10,12;1,5", ["Temp, C", "Druck, bar"]),
        ("Name;Wert, EUR", "A;1,5", ["Name", "Wert, EUR"]),
        ("note,v", "a;b,1.5", ["note", "v"]),
        (",v", "7,1.5", ["v"]),
        (",v", "2024-01-31,1.5", ["index", "v"]),
        ("a,,v", "7,2,1.5", ["a", "v"]),
        ("^a$,*,v", "7,2,1.5", ["^a$ ", "* ", "v"]),
        ("Price,Close\nTicker,A\nDate,", "2024-01-31,1.5", ["Date", "Close A"]),
    ],
)
def test_the_header_is_found_and_no_record_is_lost_or_added(tmp_path, top, record, names):
    (tmp_path / "d.csv").write_text(f"{top}\n" + f"{record}\n" * 20)
    with open_source(Settings.of({"source": str(tmp_path / "d.csv")})) as source:
        (batch,) = source.batches
    assert (batch.names, batch.numbers(names[-1]).tolist()) == (names, [1.5] * 20)


@pytest.mark.parametrize("first", ["day 1,NA,NA", "2024-01-30,halted,2", "error,error,error"])
def test_a_first_record_of_words_is_not_taken_for_the_header(tmp_path, first):
    (tmp_path / "d.csv").write_text(f"t,a,v\n{first}\n" + "2024-01-31,2,1.5\n" * 20)
    with open_source(Settings.of({"source": str(tmp_path / "d.csv")})) as source:
        (batch,) = source.batches
    assert (batch.names, len(batch)) == (["t", "a", "v"], 21)
