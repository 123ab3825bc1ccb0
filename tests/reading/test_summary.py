import pandas as pd

from wind_storage_env.reading import ColumnSummary, describe_file


def test_summary_gives_columns_step_span_and_gaps(save):
    rows = [f"2024-01-15 0{hour}:00;{hour},5;{'-' if hour else 4};DK1" for hour in (0, 1, 2, 5)]
    summary = describe_file(save("HourUTC;Price [€/MWh];wind;area", ";;kW;", *rows))
    hours = pd.date_range("2024-01-15", periods=7, freq="h", tz="UTC")
    assert summary.columns == (
        ColumnSummary("Price [€/MWh]", "€/MWh", 0.5, 2.5, 5.5, 0),
        ColumnSummary("wind", "kW", 4, 4, 4, 3),
    )
    assert (summary.separator, summary.time, summary.rows) == (";", ("HourUTC",), 4)
    assert (summary.step, summary.start, summary.end) == (pd.Timedelta("1h"), hours[0], hours[6])
    assert summary.gaps == ((hours[3], hours[5]),)
    assert not (summary.needs_timezone or summary.questions or summary.labels)


def test_open_questions_are_reported_until_they_are_answered(save):
    rows = [f"01/02/2024 0{h}:00;{zone};1,23{h}" for h in range(3) for zone in ("EAST", "WEST")]
    path = save("time;zone;price", *rows)
    summary = describe_file(path)
    assert set(summary.questions) == {"day_first", "timezone", "decimal", "where"}
    assert summary.labels == {"zone": ("EAST", "WEST")}
    assert summary.needs_timezone and summary.start.tz is None
    answers = {"day_first": True, "timezone": "+01:00", "decimal": ",", "where": {"zone": "EAST"}}
    summary = describe_file(path, **answers)
    assert not summary.questions
    assert summary.start == pd.Timestamp("2024-01-31 23:00Z")


def test_two_time_columns_and_a_faulty_cell_are_reported(save):
    cells = ["1", "2", "3", "4", "five"]
    rows = [f"2024-01-14T12:00Z,2024-01-15T0{h}:00Z,{cell}" for h, cell in enumerate(cells)]
    summary = describe_file(save("issued,valid,wind", *rows))
    assert "time='valid'" in summary.questions["time"]
    assert "row 6: 'five'" in summary.faults[0]
