"""The manual's tables of results agree with what their commands print."""

import re

import manual
import pytest

from wind_storage_bench import cli

NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")


def table_in(page, corner):
    """The cells of the table whose first header is `corner`, by each row's label."""
    text = (manual.ROOT / "docs" / page).read_text(encoding="utf-8")
    (lines,) = re.findall(rf"^\| {re.escape(corner)} \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines.splitlines()]
    return {label.partition(" (")[0]: cells for label, *cells in rows}


def numbers(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def unprinted(rows, printed):
    """The rows for which no line has the label and then the same figures, in their order."""
    lines = re.sub(r"\n {4}(?=\S)", " ", printed).splitlines()  # a long note is wrapped

    def has(line, label, cells):
        found = iter(numbers(line.partition(label)[2]))
        figures = numbers(" ".join(cells))
        assert figures
        return all(any(x == pytest.approx(figure, rel=1e-3) for x in found) for figure in figures)

    return [label for label, cells in rows.items() if not any(has(x, label, cells) for x in lines)]


@pytest.mark.parametrize(
    ("command", "corner", "columns"),
    [
        ("fit dk1-2021", "statistic", slice(None)),
        ("check dk2-2024", "forecast | chosen method", slice(None)),
        (
            "backtest dk2-2024 --policies schedule --set ancillary_limit=20",
            "`ancillary_limit` in MW",
            slice(1, 2),
        ),
        (
            "benchmark --scenario dk1-2021 --reference bid-forecast "
            "--policies bid-forecast,schedule,program1,clairvoyant",
            "policy",
            slice(None),
        ),
    ],
    ids=["fit", "forecast errors", "reserve", "policies"],
)
def test_a_table_of_the_sites_page(data, command, corner, columns, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(command.split()) == 0
    rows = table_in("sites.md", corner)
    # The two planners would take longer than all the rest.
    rows = {label: cells[columns] for label, cells in rows.items() if not label.endswith("mpc")}
    assert unprinted(rows, capsys.readouterr().out) == []


def test_a_stale_swapped_or_missing_row_is_noticed():
    rows = {"a": ["1,000", "2"], "b": ["1,010"], "c": ["4", "3"], "d": ["5"]}
    assert unprinted(rows, "a  1,000  2.0\nb  1,000\nc  3  4\n") == ["b", "c", "d"]
