"""`wind-storage inspect`."""

import shlex
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import print_json

if TYPE_CHECKING:
    from wind_storage_env.sites.drafting.draft import Draft

Values = list[str] | None


def _reading(value: str, text: str) -> Any:
    """An option of the reader's, which may be given for one file."""
    return Option(metavar=f"[FILE:]{value}", help=text)


def command(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Exports of output and prices.")],
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The market's time zone, as in Europe/Berlin.")
    ] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    where: Annotated[Values, _reading("COLUMN=VALUE", "Use only these rows.")] = None,
    use: Annotated[
        Values,
        Option(
            metavar="ROLE=[FILE:]COLUMN",
            help="The column for a role, such as wind=OffshoreWindPower. wind=none is a "
            "standalone battery, and real_time_price=none a site with day-ahead prices alone.",
        ),
    ] = None,
    settings: Annotated[
        Values,
        Option(
            "--set",
            metavar="[ROLE.]KEY=VALUE",
            help="A setting of the site or of one series, as in capacity=40 or wind.unit=kW.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR|FILE.toml", help="Save the draft. In a folder it is site.toml."),
    ] = None,
    json: options.Json = False,
    rate: Annotated[
        Values,
        Option(metavar="CURRENCY=RATE", help="An exchange rate into the site's currency."),
    ] = None,
    file_timezone: Annotated[
        Values, _reading("ZONE", "The timestamps' time zone, if it is not the market's.")
    ] = None,
    combine: Annotated[
        Values, _reading("HOW", "Merge rows with the same time: sum, mean, first or last.")
    ] = None,
    time: Annotated[Values, _reading("COLUMN", "The time column; repeatable.")] = None,
    stamp: Annotated[Values, _reading("start|end", "What each timestamp marks.")] = None,
    issued: Annotated[Values, _reading("COLUMN", "The forecasts' issue times.")] = None,
    sheet: Annotated[Values, _reading("NAME", "The sheet of a workbook.")] = None,
    decimal: Annotated[Values, _reading("MARK", "The decimal mark: . or ,")] = None,
    encoding: Annotated[Values, _reading("NAME", "The text encoding, as in cp1252.")] = None,
) -> None:
    """Show what data files hold, and draft a site file for them.

    With FILE: before its value, an option is for that file alone: give its name, or a pattern such
    as 'Spot*'. Those options can be repeated, as can --use, --set and --rate.
    """
    from wind_storage_bench.parsing import parse_settings, split_pairs
    from wind_storage_env.reading.tables.archives import caching_files
    from wind_storage_env.scenarios.files import load_scenario
    from wind_storage_env.sites.drafting import inspection
    from wind_storage_env.sites.drafting.draft import parse_overrides
    from wind_storage_env.sites.drafting.inspection import inspect_files
    from wind_storage_env.sites.drafting.site_file import draft_site

    template = load_scenario("dk1-2021")
    use, replaced_uses = _last_of_each(use or [])
    settings, replaced_settings = _last_of_each(settings or [])
    overrides = parse_overrides(
        split_pairs(use, "wind=Power"),
        parse_settings(rate or [], "DKK=0.134"),
        parse_settings(settings),
        template,
    )
    typed = {
        "timezone": [*filter(None, [timezone]), *(file_timezone or [])],
        "where": where,
        "combine": combine,
        "time": time,
        "stamp": stamp,
        "issued": issued,
        "sheet": sheet,
        "decimal": decimal,
        "encoding": encoding,
    }
    with caching_files():
        found = inspect_files(
            files, {option: values for option, values in typed.items() if values}, day_first
        )
        path = out and (out if out.suffix == ".toml" else out / "site.toml")
        draft = draft_site(found, timezone, overrides, path.parent if path else Path(), template)
        for text in (*replaced_uses, *replaced_settings):
            draft.assume(text)
        serious: list[str] = []
        if not draft.questions:
            # The draft's folder may not be there yet, so it is tried with paths from this one.
            errors, serious = _try_out(draft_site(found, timezone, overrides, Path(), template))
            draft.add_errors(errors)
    if path:
        _save(draft, path)
    if json:
        print_json(
            {
                "files": [inspection.summary_json(each.summary) for each in found],
                "draft": draft.text,
                "questions": draft.questions,
                "assumptions": draft.assumptions,
                "warnings": serious,
            }
        )
    else:
        # All but the draft is written as comments, so that the output can be saved as it is.
        for each in found:
            print(*(f"# {line}".rstrip() for line in inspection.summary_lines(each)), sep="\n")
            print()
        print(draft.text, end="")
    _conclude(draft, serious, path)


def _last_of_each(pairs: list[str]) -> tuple[list[str], list[str]]:
    """Keep the last pair for each key, so that advice can be added to the end of a command.

    :return: those pairs, and a sentence for each pair that a later one replaces
    """
    last = {pair.partition("=")[0]: pair for pair in pairs}
    kept = [last[pair.partition("=")[0]] for pair in pairs]
    return list(last.values()), [
        f"{later} replaces {pair}, which came before it."
        for pair, later in zip(pairs, kept, strict=True)
        if pair != later
    ]


def _try_out(draft: "Draft") -> tuple[list[str], list[str]]:
    """What would stop a run of the draft, and what else is serious."""
    from wind_storage_env.scenarios.files import from_dict
    from wind_storage_env.sites.drafting.draft import with_options
    from wind_storage_env.sites.findings import ERROR, SERIOUS
    from wind_storage_env.sites.screening import check_site

    try:
        site = tomllib.loads(draft.text)
        # Learning the forecasts takes seconds, and finds no errors.
        if site["driver"].get("forecasts") == "learned":
            site["driver"]["forecasts"] = "recorded"
        check = check_site(from_dict(site))
    except ValueError as error:
        return [str(error)], []
    errors = [with_options(each) for each in check.findings if each.level == ERROR]
    return errors, [with_options(each) for each in check.findings if each.level == SERIOUS]


def _save(draft: "Draft", path: Path) -> None:
    from wind_storage_env.support.folders import write_atomically

    there = path.read_bytes().decode(errors="replace") if path.exists() else draft.text
    if there != draft.text and not draft.may_replace(there):
        raise ValueError(
            f"{path} exists and differs from this draft: delete it, or choose another --out."
        )
    write_atomically(path, draft.text)


def _conclude(draft: "Draft", serious: list[str], path: Path | None) -> None:
    """End with what the user has to do next, where it is seen last."""
    from wind_storage_env.reading import printable

    lines = [f"Check: {text}" for text in draft.assumptions]
    lines += [f"Warning: {text}" for text in serious]
    lines += [f"Needed: {text}" for text in draft.questions]
    saved = f"Saved {path}. " if path else ""
    if draft.questions:
        lines.append(
            f"{saved}The draft is incomplete, and does not run. Repeat this command with what is "
            "needed, or write that into the file. Any key can be given as --set KEY=VALUE, and one "
            "of a series as --set ROLE.KEY=VALUE."
        )
    elif path:
        site = shlex.quote(str(path))
        lines += [
            f"{saved}Read its lines marked CHECK, then run: wind-storage check {site}",
            f"After that, see what the battery earns: wind-storage backtest {site}",
        ]
    else:
        lines.append("To save this draft, repeat the command with --out site.toml")
    sys.stdout.flush()
    for line in lines:
        print(printable(line), file=sys.stderr)
