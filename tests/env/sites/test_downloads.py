"""The download of a data set, from a server that the test starts."""

import functools
import hashlib
import http.server
import threading

import pytest

from wind_storage_env.sites.series import datasets


@pytest.fixture
def faults():
    """What the server does with its next requests, in place of answering them."""
    return []


@pytest.fixture
def server(tmp_path, monkeypatch, faults):
    """A made-up data set, served from this machine."""
    (tmp_path / "served").mkdir()
    (tmp_path / "served/a.csv").write_bytes(b"1,2")

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            fault = faults.pop(0) if faults else None
            if fault == "silence":
                done.wait()
            elif fault:
                self.send_error(fault)
            else:
                super().do_GET()

    done = threading.Event()
    handler = functools.partial(Handler, directory=tmp_path)
    served = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setattr("time.sleep", lambda seconds: None)  # the pause before a retry
    checksum = hashlib.sha256(b"1,2").hexdigest()
    folders = {"served": {"a.csv": checksum, "b.csv": "0" * 64}, "other": {"in/c d.csv": checksum}}
    monkeypatch.setitem(datasets.DATA_SETS, "made-up", datasets.DataSet(folders))
    monkeypatch.setattr(datasets, "SERVER", f"http://127.0.0.1:{served.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("WIND_STORAGE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("WIND_STORAGE_DATA", str(tmp_path / "own"))
    yield tmp_path / "served"
    done.set()
    served.shutdown()
    served.server_close()


def test_a_download_is_cached(server):
    assert datasets.fetch("made-up", "a.csv").read_bytes() == b"1,2"
    (server / "a.csv").unlink()
    assert datasets.fetch("made-up", "a.csv").read_bytes() == b"1,2"


def test_a_file_may_come_from_a_second_folder_and_have_a_space_in_its_name(server):
    (server.parent / "other/in").mkdir(parents=True)
    (server.parent / "other/in/c d.csv").write_bytes(b"1,2")
    assert datasets.fetch("made-up", "c d.csv").read_bytes() == b"1,2"


def test_a_failed_download_says_which_files_to_put_where(server):
    with pytest.raises(FileNotFoundError, match=r"a\.csv, b\.csv.*DIR/made-up/.*WIND_STORAGE_DATA"):
        datasets.fetch("made-up", "b.csv")


def test_a_wrong_checksum_is_refused(server):
    (server / "a.csv").write_bytes(b"1,3")
    with pytest.raises(FileNotFoundError, match="checksum differs"):
        datasets.fetch("made-up", "a.csv")
    (server.parent / "own").mkdir()
    server.rename(server.parent / "own/made-up")
    with pytest.raises(ValueError, match="checksum differs"):
        datasets.fetch("made-up", "a.csv")


def test_a_download_is_tried_again(server, faults):
    faults += [503, 503]
    assert datasets.fetch("made-up", "a.csv").read_bytes() == b"1,2"
    assert faults == []


def test_a_silent_server_is_given_up_on(server, faults, monkeypatch):
    monkeypatch.setattr(datasets, "TIMEOUT", 0.05)
    faults += ["silence"] * (1 + datasets.RETRIES)
    with pytest.raises(FileNotFoundError, match="Timeout"):
        datasets.fetch("made-up", "a.csv")


def test_texas_asks_for_the_parquet_extra_before_it_fetches_anything(monkeypatch):
    monkeypatch.setattr(datasets, "find_spec", lambda name: None)
    monkeypatch.setattr(datasets, "fetch", lambda *names: pytest.fail(f"fetched {names}"))
    with pytest.raises(ValueError, match=r"wind-storage-env\[parquet\]"):
        datasets.read_data_set("ercot-2024")
