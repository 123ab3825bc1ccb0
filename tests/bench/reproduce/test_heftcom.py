import json

import pytest

from wind_storage_bench.cli import main


def test_the_competition_is_settled_to_the_pound(data, tmp_path, capsys):
    assert main(["reproduce", "heftcom", "--quick", "--json", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    revenue = result["revenue"]
    assert revenue["published_bids"] == pytest.approx(88_002_706, abs=1)
    assert revenue["clairvoyant"] == pytest.approx(104_532_256, abs=1)
    assert revenue["newsvendor"] >= 88_200_000
    standings = {row["entry"]: row["revenue"] for row in result["standings"]}
    assert standings["bidding team 3's forecast"] == pytest.approx(87_634_802, abs=1)
    assert list(standings).index("newsvendor") < list(standings).index("team 3")
    assert result["battery"][0]["gain"] > 0
    assert "after the fact, and on another's forecast" in printed.err
    assert (tmp_path / "standings.png").is_file()
