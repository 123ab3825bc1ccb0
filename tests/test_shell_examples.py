"""The manual's shell examples run, at small sizes, and the commands in its prose exist."""

import manual
import pooch
import pytest
import shell
import shrinking

README = manual.ROOT / "README.md"


@pytest.fixture(autouse=True)
def _offline_in_an_empty_folder(tmp_path, monkeypatch):
    def refuse(url, *_, **__):
        raise shell.NeedsData(url)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pooch, "retrieve", refuse)


@pytest.mark.parametrize("page", manual.pages_with(manual.SHELL), ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pages_shell_examples_run(page, tmp_path, request):
    if page.name != "backtest.md":  # the reports' own tests draw the other kinds of study
        request.getfixturevalue("undrawn")
    manual.save_named_blocks(page, tmp_path)
    missing = []
    for block in manual.blocks(page, manual.SHELL):
        for words in shell.commands(block.code):
            try:
                # Once data is missing, so are the files that later lines expect from it.
                shell.run(words, page, for_real=block.runs and not missing)
            except shell.NeedsData as error:
                missing.append(str(error))
    if missing:
        assert not manual.has_data(), f"WIND_STORAGE_DATA lacks {missing[0]}"
        pytest.skip("WIND_STORAGE_DATA is not set, so the later lines were only parsed")


def test_the_commands_in_the_prose_have_the_flags_that_it_gives_them():
    spans = [span.split() for page in manual.PAGES for span in manual.spans(page)]
    lines = [words[1:] for words in spans if words[:1] == ["wind-storage"]]
    lines = [words for words in lines if words and words[0][0].islower()]
    assert lines
    for name, *words in lines:
        flags = {word.partition("=")[0] for word in words if word.startswith("--")}
        assert flags <= shrinking.flags_of(name), [name, *words]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("frobnicate --all", "neither runs nor exempts"),
        ("wind-storage scenarios | sort", "neither runs nor exempts"),
        ("wind-storage compare", "no subcommand"),
        ("wind-storage benchmark --episodes many", "integer"),
        ("wind-storage benchmark --policies no-such-policy", "failed as"),
        ("python benchmarks/no_such_script.py", "no such script"),
    ],
)
def test_a_wrong_example_would_fail(line, reason):
    with pytest.raises(Exception, match=reason):
        shell.run(line.split(), README)


def test_an_example_is_given_the_agents_and_the_site_that_it_names(tmp_path):
    line = "wind-storage benchmark --policies runs/theirs,model.zip --json > result.json"
    shell.run(line.split(), README)
    shell.run(["wind-storage", "scenarios", "site.toml", ">", "copy.toml"], README)
    assert '"policy": "runs/theirs"' in (tmp_path / "result.json").read_text()
    assert 'kind = "record"' in (tmp_path / "copy.toml").read_text()
