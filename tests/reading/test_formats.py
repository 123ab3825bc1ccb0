"""JSON, Parquet, code pages, the extent of a workbook, and text that is safe to print."""

import json
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from wind_storage_env.reading import decode_text, describe_file, read_series

TIMES = pd.date_range("2024-01-15", periods=3, freq="h", tz="UTC")
STAMPS = [f"{time:%FT%TZ}" for time in TIMES]
UNIX = [int(time.timestamp()) for time in TIMES]
VALUES = [1.234, -2, 30.5]
RECORDS = [{"time": time, "price": value} for time, value in zip(STAMPS, VALUES, strict=True)]
FRAME = pd.DataFrame({"price": VALUES, "wind": 1}, TIMES)


def assert_read(path, column="price", **options):
    assert read_series(path, column, **options).to_dict() == FRAME.price.to_dict()


@pytest.mark.parametrize(
    ("document", "column"),
    [
        (RECORDS, "price"),
        (
            {"total": 3, "updated": STAMPS[0], "result": {"fields": [{"a": 1}], "rows": RECORDS}},
            "price",
        ),
        ([{"start": r["time"], "areas": {"DK1": r["price"], "DK2": 0}} for r in RECORDS], "DK1"),
        ([{"id": 1, "values": RECORDS[:1]}, {"id": 1, "values": RECORDS[1:]}], "price"),
        ({"unix_seconds": UNIX, "price": VALUES, "unit": "EUR/MWh"}, "price"),
        ({"unix_seconds": UNIX, "types": [{"name": "Wind", "data": VALUES}]}, "Wind"),
        ({"series": [[1000 * t, v] for t, v in zip(UNIX, VALUES, strict=True)]}, "value"),
        (dict(zip(STAMPS, VALUES, strict=True)), "value"),
    ],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_json_records_are_found(save, document, column, indent):
    assert_read(save(json.dumps(document, indent=indent)), column)


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_json_from_pandas(save, orient):
    assert_read(save(FRAME.to_json(orient=orient, date_format="iso")))


def test_json_lines(save):
    assert_read(save(*map(json.dumps, RECORDS)))


def test_json_with_a_list_for_each_zone_asks_which(save):
    path = save(json.dumps({"A": [r | {"price": 9} for r in RECORDS], "B": RECORDS}))
    with pytest.raises(ValueError, match=r"where={'group': 'A'}"):
        read_series(path, "price")
    assert_read(path, where={"group": "B"})


def test_cut_json_is_refused(save):
    with pytest.raises(ValueError, match="not valid JSON"):
        read_series(save(json.dumps(RECORDS)[:-9]), "price")


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata", None])
def test_parquet_keeps_its_zone(tmp_path, zone):
    pytest.importorskip("pyarrow")
    FRAME.tz_convert(zone).to_parquet(tmp_path / "data")
    assert_read(tmp_path / "data", timezone="Europe/Berlin" if zone else "UTC")


def test_parquet_without_pyarrow_names_the_extra(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"wind-storage-env\[parquet\]"):
        read_series(save("PAR1"), "price")


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman"])
@pytest.mark.parametrize("name", ["Dänemark", "Tromsø", "Prix marché", "Malmö €", "DK1"])
def test_windows_and_mac_pages_are_told_apart(save, encoding, name):
    rows = [f"15/01/2024;0{h}\xa0-\xa00{h + 1};{value}" for h, value in enumerate(VALUES)]
    path = save(f"Date;Hours;{name}", *rows, encoding=encoding)
    (column,) = describe_file(path, timezone="UTC").columns
    assert column.name == name
    assert_read(path, name, timezone="UTC")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_text_is_decoded_as_editors_save_it(encoding):
    text = '# Rødsand, 20 €\r\ncurrency = "€"\r\n'
    assert decode_text(text.encode(encoding)) == text


def test_decoding_text_loads_no_pandas():
    script = "import sys, wind_storage_env.reading as r; r.decode_text(b'a'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"pandas" not in loaded.stdout.split()


def test_stray_far_cell_is_refused_but_a_far_style_is_not(tmp_path):
    book = openpyxl.Workbook()
    for row in [("time", "price"), *zip(STAMPS, VALUES, strict=True)]:
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"
    book.save(tmp_path / "a.xlsx")
    assert_read(tmp_path / "a.xlsx")
    book.active["XFD1048576"] = "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="row 1,048,576 and column 16,384, and the limit"):
        read_series(tmp_path / "a.xlsx", "price")


def test_far_cell_of_an_open_document_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr(
            "content.xml",
            '<table:table table:name="a"><table:table-row table:number-rows-repeated="999999"/>'
            '<table:table-row><table:table-cell table:number-columns-repeated="999"/>'
            '<table:table-cell office:value-type="float" office:value="1"/>',
        )
    with pytest.raises(ValueError, match="row 1,000,000 and column 1,000"):
        read_series(tmp_path / "a.ods", "price")


@pytest.mark.parametrize("control", ["\x1b[2J", "\x9b2J", "\x07", "\u202e"])
def test_control_characters_are_shown_as_escapes(tmp_path, control):
    rows = [f"{time},{zone}{control},{n},5" for time in STAMPS for n, zone in enumerate("AB")]
    text = "\n".join(
        [f"time{control},zone{control},wind [{control}],b", *rows, f"{STAMPS[0]},A,1,{control}"]
    )
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(f"{control}.csv", text)
    summary = describe_file(tmp_path / "a.zip")
    with pytest.raises(ValueError, match="conflicting") as error:
        read_series(tmp_path / "a.zip", "wind")
    ((label, zones),) = summary.labels.items()
    wind = summary.columns[0]
    shown = [*summary.time, label, *zones, wind.name, wind.unit, *summary.faults, str(error.value)]
    assert all(text.isprintable() for text in (*shown, *summary.questions.values()))
    # A name works both as it is shown and as the file has it.
    for name in (wind.name, f"wind [{control}]"):
        assert list(read_series(tmp_path / "a.zip", name, where={label: zones[1]})) == [1, 1, 1]


def test_parquet_picks_rows_among_columns_of_any_type(tmp_path):
    pytest.importorskip("pyarrow")
    table = pd.DataFrame(
        {
            "time": pd.date_range("2024-01-15", periods=3, freq="h", tz="UTC").repeat(2),
            "hub": pd.Categorical(["North", None] * 3),
            "price": [1.5, 9, None, 9, 2, 9],
            "empty": None,
            "tags": [[1]] * 6,
            "final": [True, False] * 3,
        }
    )
    table.to_parquet(tmp_path / "data", row_group_size=4)
    series = read_series(tmp_path / "data", "price", where={"hub": "north"})
    assert series.fillna(-1).tolist() == [1.5, -1, 2]
