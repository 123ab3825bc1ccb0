"""Encodings, separators, layouts, numbers, workbooks and archives."""

import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wind_storage_env.reading import read_series
from wind_storage_env.reading.tables import archives

T0, T1, T2 = (f"2024-01-15T0{hour}:00Z" for hour in range(3))
HEADER, ROWS = "time,price", (f"{T0},1.5", f"{T1},-2", f"{T2},30.25")
EXPECTED = pd.Series([1.5, -2, 30.25], pd.to_datetime([T0, T1, T2]))


def assert_read(path, column="price", **options):
    assert read_series(path, column, **options).to_dict() == EXPECTED.to_dict()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((e, "Dänemark €") for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(("cp1252", "Dänemark €"), ("cp1250", "Cena zł"), ("cp1251", "Цена"), ("cp932", "価格")),
    ],
)
def test_encoding_and_line_ends_are_found(save, encoding, name, newline):
    assert_read(save(f"time,{name}", *ROWS, encoding=encoding, newline=newline), name)


def test_code_page_can_be_given(save):
    path = save("time,price zł", *ROWS, encoding="cp1250")
    assert read_series(path, "price", encoding="cp1250").name == "price zł"
    with pytest.raises(ValueError, match="encoding="):
        read_series(path, "cost")


@pytest.mark.parametrize("separator", [";", "\t", "|", " ", ", "])
def test_separator_is_found(save, separator):
    assert_read(save(*(line.replace(",", separator) for line in (HEADER, *ROWS))))


@pytest.mark.parametrize(
    "lines",
    [
        ("Prices, hourly, 2024", "", HEADER, *ROWS),
        ("Source,Exchange", "Exported on,2024-02-01", "Rows,3", HEADER, *ROWS),
        ("# a note", HEADER, ROWS[0], "# 5, 6, 7", "", " ", ",", *ROWS[1:]),
        ("# time,price", *ROWS),
        ("sep=,", HEADER, *ROWS),
        (HEADER, "UTC,EUR/MWh", *ROWS),
        (HEADER, ",[t]", *ROWS),
        (",Market", HEADER, *ROWS),
        (HEADER, *ROWS, "Total,29.75", "Source: the exchange, 2024, all rights reserved"),
        (HEADER, ROWS[0], HEADER, *ROWS[1:]),
        (" Time , PRICE ", *ROWS[::-1]),
        (",price", *ROWS),
        (HEADER, ROWS[1], ROWS[2], ROWS[0], ROWS[1], f"{T2},"),
        (HEADER, *(f"{row}," for row in ROWS)),
        ('time,"price', '(EUR)"', *ROWS),
    ],
)
def test_what_surrounds_the_data_is_passed_over(save, lines):
    assert_read(save(*lines))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "-7", "2.000"], [1234.5, -7, 2000]),
        (["1,234.5", "1e3", "2,000"], [1234.5, 1000, 2000]),
        (["1\u00a0234,5", "1'000", "\u22123"], [1234.5, 1000, -3]),
        (["(2.5)", "2.5-", "+.5"], [-2.5, -2.5, 0.5]),
        (["€ 2.5", "-€3", "4 €"], [2.5, -3, 4]),
        (["0,123", "1,234", "1"], [0.123, 1.234, 1]),
        (["-", "n/e", ""], [np.nan] * 3),
        (["#N/A", "NaN", "1"], [np.nan, np.nan, 1]),
    ],
)
def test_numbers_are_read_as_written(save, cells, values):
    path = save("time;price", *(f"{t};{c}" for t, c in zip((T0, T1, T2), cells, strict=True)))
    np.testing.assert_array_equal(read_series(path, "price"), values)


@given(
    cents=st.lists(st.integers(-(10**10), 10**10), min_size=3, max_size=3),
    marks=st.sampled_from([",.", ".,", " ,", " .", "'."]),
)
def test_marks_do_not_change_a_number(tmp_path_factory, cents, marks):
    cells = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    path = tmp_path_factory.mktemp("marks") / "data.csv"
    pd.DataFrame({"time": [T0, T1, T2], "price": cells}).to_csv(path, index=False)
    assert list(read_series(path, "price")) == [cent / 100 for cent in cents]


def test_one_comma_three_digits_is_a_question(save):
    path = save("time;price", f"{T0};12", f"{T1};1,234")
    with pytest.raises(ValueError, match=r"data.csv, row 3: '1,234'.*decimal="):
        read_series(path, "price")
    assert read_series(path, "price", decimal=",").iloc[1] == 1.234
    assert read_series(path, "price", decimal=".").iloc[1] == 1234


def test_another_column_settles_the_decimal_mark(save):
    assert read_series(save("time;price;wind", f"{T0};1,234;0,5"), "price").iloc[0] == 1.234


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ((ROWS[0], f"{T1},about 5"), "row 3: 'about 5'.*not a number"),
        ((ROWS[0], f"{T1},inf"), "row 3: 'inf'.*not a number"),
        ((ROWS[0], f"{T1},2,5"), "row 3: 3 fields"),
        ((ROWS[0], f'{T1},"2,5"'), "row 3: '2,5'.*decimal mark"),
        ((f"{T0},1 MW", f"{T1},900 kW"), "row 3.*another unit"),
        ((ROWS[0], f'{T1},"2', ROWS[2]), "row 3.*quote"),
        ((ROWS[0], "soon,2", ROWS[2]), "row 3: 'soon'.*time="),
        (("soon,2", *ROWS), "row 2: 'soon'.*time="),
        ((*ROWS, "soon,2"), "row 5: 'soon'.*time="),
        ((ROWS[0], ",2", ROWS[2]), "row 3.*time="),
        (("2024-02-30T00:00Z,2", *ROWS), "row 2: '2024-02-30.*time="),
        ((*ROWS, "2024-01-15T25:00Z,2"), "row 5.*time="),
        ((*ROWS, f"{T0},9"), "row 2.*row 5.*duplicate"),
        ((ROWS[0], f"{T1},1\0"), "row 3.*NUL"),
        ((), "no data rows"),
    ],
)
def test_fault_is_one_line_that_names_the_row(save, rows, message):
    with pytest.raises(ValueError, match=f"data.csv.*{message}") as error:
        read_series(save(HEADER, *rows), "price")
    assert "\n" not in str(error.value)


def test_column_name_may_be_a_part_that_fits_one(save):
    path = save("time,Price (EUR),Price forecast,Wind DK1,Wind DK2", f"{T0},1,2,3,4")
    assert [read_series(path, name).iloc[0] for name in ("price", "forecast", "dk2")] == [1, 2, 4]
    with pytest.raises(ValueError, match="'Wind DK1', 'Wind DK2'; give one as column="):
        read_series(path, "wind")
    with pytest.raises(ValueError, match="did you mean 'Price forecast'"):
        read_series(path, "price forcast")


def test_where_picks_rows_of_a_long_table(save):
    rows = [f"{row},WEST,7" for row in ROWS] + [f"{time},9,EAST,8" for time in (T0, T1)]
    path = save("time,price,zone,id", *rows)
    assert_read(path, where={"Zone": "west"})
    assert_read(path, where={"id": 7})
    with pytest.raises(ValueError, match=r"where={'zone': 'WEST'}"):
        read_series(path, "price")
    with pytest.raises(ValueError, match="did you mean 'WEST'"):
        read_series(path, "price", where={"zone": "WETS"})


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_is_known_by_content_and_read_over_its_sheets(tmp_path):
    day, header = datetime.date(2024, 1, 15), [None, "date", "time", "price"]
    path = write_workbook(
        tmp_path / "data.csv",
        notes=[["Exported on", day]],
        one=[[], header, [None, day, datetime.time(1), 1.5], [None, day, datetime.time(2), -2]],
        two=[header, [None, day, datetime.time(23), 1.234], [None, day, datetime.timedelta(1), 4]],
    )
    series = read_series(path, "price", timezone="UTC", stamp="end")
    assert dict(zip(series.index.hour, series, strict=True)) == {0: 1.5, 1: -2, 22: 1.234, 23: 4}


def test_sheets_that_disagree_ask_for_one(tmp_path):
    header = ["time", "price"]
    path = write_workbook(tmp_path / "b.xlsx", DK1=[header, [T0, 1]], DK2=[[], header, [T0, 2]])
    with pytest.raises(ValueError, match=r"sheet 'DK2', row 3.*sheet='DK1'"):
        read_series(path, "price")
    assert list(read_series(path, "price", sheet="dk2")) == [2]


def test_archives_globs_and_folders_join_their_files(save, tmp_path):
    files = [save(HEADER, *ROWS[:2], name="a[1].csv"), save("TIME,Price", *ROWS[1:], name="b.csv")]
    assert_read(tmp_path)
    assert_read(tmp_path / "*.csv")
    assert len(read_series(files[0], "price")) == 2
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(files[0], "a.csv")
        archive.writestr("b.csv.gz", gzip.compress(files[1].read_bytes()))
        archive.writestr("README.txt", "Prices for 2024.")
    assert_read(tmp_path / "all.zip")


def test_part_of_a_name_means_one_column_in_all_files(save, tmp_path):
    save("time,price EUR", ROWS[0], name="a.csv")
    save("time,price PLN", ROWS[1], name="b.csv")
    with pytest.raises(ValueError, match="'price EUR', 'price PLN'"):
        read_series(tmp_path, "price")
    with pytest.raises(ValueError, match=r"b\.csv: no column"):
        read_series(tmp_path, "price EUR")


def test_size_limit_counts_what_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_BYTES", 10_000)
    content = b"0" * 20_000
    (tmp_path / "plain").write_bytes(content)
    (tmp_path / "gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(tmp_path / "zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", content)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="the limit"):
            read_series(path, "price")


@pytest.mark.parametrize(
    "content", [b"", b"PK\x03\x04cut", b"\x1f\x8bcut", b"\xd0\xcf\x11\xe0cut", bytes(range(256))]
)
def test_broken_file_is_refused_by_name(tmp_path, content):
    (tmp_path / "data.csv").write_bytes(content)
    with pytest.raises(ValueError, match=r"data\.csv: "):
        read_series(tmp_path / "data.csv", "price")


@given(
    at=st.integers(0, 80), damage=st.text(',;"#\n -:.0159Zx€', max_size=3), cut=st.integers(0, 9)
)
def test_damage_gives_a_series_or_names_the_file(tmp_path_factory, at, damage, cut):
    text, path = "\n".join((HEADER, *ROWS)), tmp_path_factory.mktemp("damage") / "data.csv"
    path.write_text(text[:at] + damage + text[at + cut :], encoding="utf-8")
    try:
        assert read_series(path, "price").index.is_monotonic_increasing
    except ValueError as error:
        assert str(error).startswith(str(path))


def test_missing_file_is_not_found(tmp_path):
    with pytest.raises(FileNotFoundError, match="nothing"):
        read_series(tmp_path / "nothing*.csv", "price")


@pytest.mark.parametrize(
    "option", ["stamp", "day_first", "decimal", "encoding", "timezone", "sheet", "where"]
)
def test_meaningless_option_is_refused(save, option):
    with pytest.raises(ValueError, match=f"{option}='odd'"):
        read_series(save(HEADER, *ROWS), "price", **{option: "odd"})
