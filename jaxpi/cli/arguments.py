"""Parse the command line. This module imports nothing slow.

It stays with argparse, since click and typer have no option that takes any number of values.
"""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

from jaxpi.cli.options import OPTIONS, Seeded

STUDIES = {
    "figure1": ("residuals.figure1", "out-of-bag residuals, and the factor at each level"),
    "figure2": ("curves.figure2", "one output: calibration against training rows"),
    "figure3": ("curves.figure3", "four correlations on four problems"),
    "figure4": ("sequential.table1", "sequential learning: the same runs as table1"),
    "figure5": ("sequential.figure5", "the two-phase table"),
    "figure6": ("sequential.figure6", "the thermoelectrics table"),
    "figure7": ("residuals.figure7", "the jackknife underestimates the error"),
    "figure8": ("residuals.figure8", "figure1 on four more problems"),
    "figure9": ("curves.figure9", "figure2 on four more problems"),
    "figure10": ("curves.figure10", "the number of trees"),
    "figure11": ("curves.figure11", "the noise level"),
    "table1": ("sequential.table1", "rounds of sequential learning on both tables"),
    "table1-synthetic": ("sequential.table1_synthetic", "its first half"),
    "table1-thermoelectrics": ("sequential.table1_thermoelectrics", "its second half"),
    "table2": ("curves.table2", "training and test rows from different distributions"),
}
_CALIBRATIONS = ("student", "quantile", "likelihood", "constant", "none")
_FILES = "CSV, TSV, xlsx, xls, ods or Parquet"
_ONE_SHEET = "jaxpi suggest lab.xlsx --maximize yield"
_SUGGEST = 'jaxpi suggest measured.csv candidates.csv --goal "ZT > 1.25" --goal "1.5 < kappa < 4"'


def parse(argv: Sequence[str] | None) -> tuple[str, Seeded]:
    """The command's name, and its options."""
    parser = build_parser()
    options, rest = parser.parse_known_args(argv)
    # argparse gives up on an optional positional argument as soon as it meets a flag.
    if options.command == "suggest" and options.candidates is None:
        files = [word for word in rest if word == "-" or not word.startswith("-")]
        if len(files) == 1 and rest in (files, ["--", *files]):
            options.candidates, rest = files[0], []
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    values = vars(options)
    command = values.pop("command")
    return command, OPTIONS[command](**values)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxpi",
        description="Choose the next experiments, with joint and calibrated uncertainty.",
        epilog=f"example:\n  {_ONE_SHEET}\n  {_SUGGEST}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the version and exit",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, example: str, *groups: Callable[[argparse.ArgumentParser], object]
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.add_argument("--seed", type=_at_least(0), default=0, help="random seed (default 0)")
        for add in groups:
            add(sub)
        return sub

    suggest = command(
        "suggest",
        "rank candidates as the next experiments",
        f"{_ONE_SHEET}\n  {_SUGGEST}",
        _training,
        lambda sub: sub.add_argument(
            "candidates", nargs="?", help="the candidates (default: the rows with no result)"
        ),
        _goals,
        _reading,
        _writing,
    )
    for flag, word in (("--maximize", "--maximise"), ("--minimize", "--minimise")):
        suggest.add_argument(flag, word, **_NAMES, help=f"outputs to {word[2:]}")
    how_many = suggest.add_mutually_exclusive_group()
    how_many.add_argument(
        "--top", type=_at_least(1), default=10, help="list the N best (default 10)", metavar="N"
    )
    how_many.add_argument(
        "--batch",
        type=_at_least(1),
        help="choose N to run together, without near-copies",
        metavar="N",
    )
    suggest.add_argument(
        "--pending", metavar="FILE", help="experiments under way, to keep away from"
    )
    suggest.add_argument(
        "--space", metavar="FILE", help="a TOML file of the inputs' ranges, in place of candidates"
    )
    suggest.add_argument(
        "--race",
        action="store_true",
        help="for millions of candidates: faster, but may miss one of the best",
    )

    fit = command(
        "fit",
        "fit a model and save it",
        "jaxpi fit measured.csv --outputs ZT kappa -o model.jaxpi",
        _training,
        _reading,
    )
    fit.add_argument("-o", "--out", required=True, metavar="FILE", help="where to save the model")

    command(
        "predict",
        "predict every candidate with a saved model",
        'jaxpi predict model.jaxpi candidates.csv --goal "ZT > 1.25" -o predictions.csv',
        lambda sub: sub.add_argument("model", help="a file from jaxpi fit"),
        lambda sub: sub.add_argument("candidates", help=f"the candidates: {_FILES}"),
        _goals,
        _reading,
        _writing,
    )

    check = command(
        "check",
        "say whether the intervals can be trusted on a table",
        "jaxpi check measured.csv --outputs ZT kappa --plot check.png",
        _training,
        _reading,
        _writing,
    )
    check.add_argument(
        "--plot", metavar="FILE", help="where to draw the plots (default: TABLE-check.png, here)"
    )

    command("example", "write the tutorial's invented lab sheet here", "jaxpi example")

    demo = command(
        "demo", "fit the paper's two-goal problem and screen a million candidates", "jaxpi demo"
    )
    demo.add_argument(
        "--candidates",
        type=_at_least(1),
        default=1_000_000,
        metavar="N",
        help="how many to generate",
    )

    listing = "\n".join(f"  {name:24}{summary}" for name, (_, summary) in STUDIES.items())
    study = command(
        "study",
        "rerun a figure or table of the paper",
        f"jaxpi study figure3 --quick\n\nnames:\n{listing}",
    )
    study.add_argument(
        "name", choices=[*STUDIES, "all"], metavar="NAME", help="one of the names below, or all"
    )
    study.add_argument("--quick", action="store_true", help="run a small version")
    study.add_argument("--trials", type=_at_least(1), metavar="N", help="trials for each setting")
    study.add_argument(
        "-o", "--out", default="results", metavar="FOLDER", help="(default: results)"
    )
    return parser


_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}


def _training(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("measured", help=f"the measurements: {_FILES}")
    columns = parser.add_argument_group("columns and model")
    columns.add_argument("--outputs", **_NAMES, help="the outputs to model")
    columns.add_argument("--inputs", **_NAMES, help="the inputs (default: the other columns)")
    columns.add_argument("--ids", **_NAMES, help="columns to leave out of training")
    columns.add_argument(
        "--categorical", **_NAMES, help="inputs whose values are labels, even if numeric"
    )
    columns.add_argument("--formula", **_NAMES, help="inputs that are chemical formulas")
    columns.add_argument(
        "--descriptors",
        action="append",
        default=[],
        metavar="COLUMN=FILE",
        help="a table with a row of numbers for each of an input's choices",
    )
    columns.add_argument("--groups", **_NAMES, help="columns that repeats of one sample share")
    columns.add_argument("--calibration", choices=_CALIBRATIONS, help="(default: student)")
    columns.add_argument(
        "--bounds",
        action="append",
        default=[],
        help='what an output can be: "0 < yield < 100", "yield=none", or "none" for all of them '
        "(default: an output whose results have one sign keeps it, and a pass or fail stays from "
        "0 to 1)",
    )
    columns.add_argument(
        "--transform",
        action="append",
        default=[],
        help='the scale to model on: log, none or auto, or for one output "k=log" (default: auto)',
    )


def _goals(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--goal",
        action="append",
        default=[],
        help='such as "ZT > 1.25" or "1.5 < kappa < 4"; repeat for more',
    )
    parser.add_argument(
        "--level", type=_share, default=0.95, help="of the intervals (default 0.95)"
    )


def _reading(parser: argparse.ArgumentParser) -> None:
    files = parser.add_argument_group("reading files (detected unless given)")
    files.add_argument("--encoding", help="such as utf-8 or cp1252")
    files.add_argument("--delimiter", help='one character, or "tab"')
    files.add_argument("--decimal", choices=(".", ","), metavar="MARK", help='"." or ","')
    files.add_argument("--sheet", help="the sheet to read; for one file alone, write FILE:SHEET")
    files.add_argument(
        "--read-as",
        action="append",
        default=[],
        metavar="TEXT=VALUE",
        help='what a cell stands for, such as "<LOD=0", "failed=blank" or "yield:n.d.=0"',
    )


def _writing(parser: argparse.ArgumentParser) -> None:
    output = parser.add_argument_group("results")
    output.add_argument("-o", "--out", metavar="FILE", help=".csv, .tsv, .json, .xlsx or .parquet")
    output.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        help="(default: a table on a terminal, else CSV)",
    )


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number, at least {least}")
        return int(text)

    return whole_number


def _share(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("must be between 0 and 1, such as 0.95")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from jaxpi import __version__

        print(f"jaxpi {__version__}")
        parser.exit()
