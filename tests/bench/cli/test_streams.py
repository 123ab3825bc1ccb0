import io
import sys
import tomllib

import numba
import pytest

from wind_storage_bench.cli import main
from wind_storage_bench.running import compile_notice
from wind_storage_bench.running.runner import run

pytestmark = pytest.mark.usefixtures("no_report")
NAME = "farm \x1b[2J\x9b\r\u202e€风"
SHORT = ["benchmark", "--set", "episode_steps=24", "--episodes", "2", "--policies", "newsvendor"]


def test_control_characters_never_reach_the_terminal(cli, short, tmp_path):
    short.replace(name=NAME, currency=NAME).save(file := tmp_path / "own.toml")
    # A file's labels are made printable as it is read, so these come by the command line.
    labels = ["--set", f"name={NAME}", "--set", f"currency={NAME}"]
    printed = cli("scenarios", file, *labels)[1]
    assert tomllib.loads(printed)["name"] == NAME
    printed += cli(" ".join(SHORT), "--scenario", file)[1]
    printed += cli(" ".join(SHORT), *labels)[1]
    printed += cli("benchmark --scenario", tmp_path / f"{NAME}.toml")[2]
    assert printed.count("\\u001b[2J") > 3 and not set(printed) & set("\x1b\x9b\r\u202e")


@pytest.mark.parametrize("is_console", [True, False])
@pytest.mark.parametrize("page", ["ascii", "cp437", "cp932"])
def test_a_console_keeps_its_code_page_and_a_file_is_utf_8(page, is_console, monkeypatch):
    class Output(io.BytesIO):
        def isatty(self):
            return is_console

    stream = io.TextIOWrapper(Output(), page, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    assert main([*SHORT, "--set", "currency=€"]) == 0
    text = stream.buffer.getvalue().decode(page if is_console else "utf-8")
    assert f"Money is in {'?' if is_console else '€'}" in text and stream.encoding == page


def test_compiling_is_announced_once_whichever_process_does_it(capfd):
    def compiles():
        return numba.njit(lambda: 1)()

    with compile_notice.announced():
        run({"none": int}, study={})
        assert compile_notice.NOTICE not in capfd.readouterr().err
        run({"a": compiles, "b": compiles}, study={}, jobs=2).complete()
        assert compile_notice.MARK.get().exists()  # an earlier test's workers print elsewhere
        capfd.readouterr()
        compiles()
        assert compile_notice.NOTICE not in capfd.readouterr().err
    with compile_notice.announced():
        compiles()
    assert capfd.readouterr().err.count(compile_notice.NOTICE) == 1
