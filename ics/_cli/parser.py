"""The commands, their flags and their help."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

import ics
from ics._cli import values
from ics._cli.cluster import run_cluster
from ics._cli.fit import run_fit
from ics._cli.ica import run_ica
from ics._cli.normality import run_test
from ics._cli.outliers import run_outliers, run_screen
from ics._cli.page import run_demo, run_report
from ics._cli.scatters import run_scatters
from ics._cli.score import run_score
from ics._cli.terminal import UsageError
from ics._normality.verdict import ALL_TESTS
from ics._reports.document import Document

_ABOUT = """\
Invariant coordinate selection: find the clusters and outliers in a table,
whatever its columns' units."""
_EXAMPLES = """\
examples:
  ics demo
  ics report parts.csv
  ics screen parts.csv
  ics cluster parts.csv
  ics fit parts.xlsx --plot fit.png

'ics COMMAND --help' lists a command's flags. The exit status is 0 whatever is
found, and 2 for input that cannot be used."""
_REPORT_EXAMPLES = """\
examples:
  ics report parts.csv                                 (writes parts.html)
  ics report parts.xlsx --exclude lot --output week12.html"""
_FIT_EXAMPLES = """\
examples:
  ics fit parts.csv --output scores.csv --plot fit.png --groups lot
  ics fit parts.csv --scatter1 tcov --scatter2 cov     (a view of clusters)
  ics fit parts.csv --scatter2 sir --response yield    (what explains a column)
  ics fit sensors.csv --scatter2 sobi                  (mixed time series)
  ics fit soil.csv --coords east,north --plot maps.png (patterns on a map)
  ics fit parts.csv --scatter1 t:df=4 --scatter2 cov --json"""
_ICA_EXAMPLES = """\
examples:
  ics ica eeg.csv --label time --plot sources.png
  ics ica eeg.csv --label time --remove 1,4 --output clean.csv"""
_TEST_EXAMPLES = """\
examples:
  ics test parts.csv --tests all
  ics test parts.csv --columns length:mass --level 0.01 --json"""
_SCREEN_EXAMPLES = """\
examples:
  ics screen parts.csv --output rows.xlsx --plot rows.png
  ics screen parts.csv --control fdr                   (control the false discovery rate)
  ics screen parts.csv --by lot                        (within each lot)
  ics screen good.csv --save model.nc                  (then: ics score)"""
_CLUSTER_EXAMPLES = """\
examples:
  ics cluster parts.csv --output groups.csv --plot groups.png
  ics cluster parts.csv --clusters 3 --json
  ics cluster parts.csv --save model.nc                (then: ics score)"""
_SCORE_EXAMPLES = """\
examples:
  ics screen good.csv --save model.nc
  ics score model.nc today.csv --output rows.csv"""
_OUTLIERS_EXAMPLES = """\
examples:
  ics outliers parts.csv --output rows.xlsx --plot distances.png
  ics outliers parts.csv --control table               (few false alarms)
  ics outliers parts.csv --scatter1 mcd --scatter2 cov (many outliers)"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # argparse leaves these to the outer parser, whose help lists none of a command's flags.
        options, surplus = super().parse_known_args(args, namespace)
        if surplus:
            self.error(f"unrecognized arguments: {' '.join(surplus)}")
        return options, surplus

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}. See '{self.prog} --help'.")


class _Version(argparse.Action):
    """argparse's own action needs the version at once, and looking it up slows every start."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> NoReturn:
        print(f"ics {ics.__version__}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Its result's `run` takes that result, and returns the report."""
    parser = _Parser(prog="ics", description=_ABOUT, epilog=_EXAMPLES)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(
        name: str, run: Callable[[Any], Document], job: str, examples: str | None = None
    ) -> Any:
        description = f"{job[0].upper()}{job[1:]}."
        command = commands.add_parser(name, help=job, description=description, epilog=examples)
        command.set_defaults(run=run, covariates=[])
        return command

    command = add("demo", run_demo, "analyse a small real table and explain the result")
    _add_page(command, "also write a page on it, as 'ics report' does")

    about = "write one web page on a table's odd rows, groups and normality"
    command = add("report", run_report, about, _REPORT_EXAMPLES)
    _add_seed(_add_covariates(_add_method(command, "fill")), "the seed of the random choices")
    command.set_defaults(plot=None, save=None, groups=None, page=True)
    results = command.add_argument_group("results")
    _add_json(results)
    _add_page(results, "the page (default: the name of FILE, in the working folder)")
    _add_input(command)

    command = add("fit", run_fit, "find a table's invariant coordinates", _FIT_EXAMPLES)
    method = _add_covariates(_add_method(command))
    _add_scatters(method)
    command.set_defaults(scatter2=None)
    _add_weights(method)
    method.add_argument(
        "--coords",
        type=values.names,
        action="extend",
        default=[],
        metavar="NAMES",
        help="the columns of the rows' places, as east,north or lat,lon. --scatter2 is then sbss "
        "unless given, and --plot draws maps",
    )
    method.add_argument(
        "--response", metavar="COLUMN", help="the numbers or labels to explain, for sir or scovq"
    )
    method.add_argument(
        "--location",
        type=values.point,
        metavar="NUMBERS",
        help="a known centre: one number, or one for each column, as --location=-1,0,2.5",
    )
    results = _add_results(command, "each row's labels and scores")
    _add_stability(results, "coordinate")
    _add_plot_and_save(results, "the scores, eigenvalues and loadings")
    results.add_argument(
        "--groups", metavar="COLUMN", help="colour the scores of --plot by this column"
    )
    _add_input(command)

    about = "separate the independent sources of a recording"
    command = add("ica", run_ica, about, _ICA_EXAMPLES)
    _add_weights(_add_method(command))
    results = _add_results(command, "each row's labels and sources")
    _add_stability(results, "source")
    results.add_argument(
        "--remove",
        type=values.counts,
        action="extend",
        default=[],
        metavar="NUMBERS",
        help="write the table without these sources to --output: 1,4 for IC1 and IC4",
    )
    _add_plot_and_save(results, "the first sources against time, and their columns")
    _add_input(command)

    command = add("test", run_test, "test whether a table is multivariate normal", _TEST_EXAMPLES)
    method = _add_covariates(_add_method(command))
    method.add_argument(
        "--tests",
        type=values.names,
        metavar="NAMES",
        help=f"all, or some of {', '.join(ALL_TESTS)}. The verdict is that of the omnibus test, "
        "the strongest, if it is among them (default: the first five)",
    )
    _add_scatters(method)
    _add_ordered(method, "no", "the tests then allow for that")
    _add_simulation(method, 0.05, "the share of normal tables rejected", 9999)
    _add_by(method)
    _add_plot(_add_results(command, "the tests"), "how the table departs from normality")
    _add_input(command)

    about = "give each row a p-value for being an outlier, in any table"
    command = add("screen", run_screen, about, _SCREEN_EXAMPLES)
    method = _add_covariates(_add_method(command, "fill"))
    method.add_argument(
        "--control",
        choices=("row", "table", "fdr"),
        default="row",
        help="row (the default): --level is the share of clean rows flagged; table: the chance "
        "that a clean table has any flag; fdr: the share of the flags that are false",
    )
    method.add_argument(
        "--level",
        type=values.level,
        default=0.025,
        help="the rate of false alarms (default: 0.025)",
    )
    _add_seed(method, "the seed of the random subsets of rows")
    _add_ordered(method, "auto", "it matters for a saved model")
    method.add_argument(
        "--clean",
        action="store_true",
        help="the rows are known to be good: later rows are flagged no more often than these are",
    )
    method.add_argument(
        "--affine",
        action="store_true",
        help="do not look at single columns, so that mixing the columns changes no p-value",
    )
    _add_by(method)
    _add_detector_results(command, "p-value")
    _add_input(command)

    about = "flag the rows that stand out in the leading coordinates"
    command = add("outliers", run_outliers, about, _OUTLIERS_EXAMPLES)
    method = _add_method(command)
    _add_scatters(method)
    method.add_argument(
        "--components",
        type=values.integer(0, auto="auto", skewness="skewness", simulation="simulation"),
        default="auto",
        metavar="RULE",
        help="how many leading coordinates count: skewness, auto (the default), which also sees "
        "gross errors that cancel in the skewness, simulation, or a number",
    )
    method.add_argument(
        "--control",
        choices=("row", "table"),
        default="row",
        help="row (the default): --level is the share of clean rows flagged; table: it is the "
        "chance that a clean table has any flag",
    )
    _add_simulation(method, 0.025, "the rate of false alarms", 1000)
    _add_by(method)
    _add_detector_results(command, "distance")
    _add_input(command)

    command = add("cluster", run_cluster, "find groups of rows", _CLUSTER_EXAMPLES)
    _add_groups(_add_covariates(_add_method(command, "fill")))
    results = _add_results(command, "each row's labels, group and probabilities")
    _add_plot_and_save(results, "the groups", "the groups, for 'ics score'")
    _add_input(command)

    command = add("score", run_score, "judge new rows by a saved model", _SCORE_EXAMPLES)
    command.add_argument(
        "model", type=values.path, metavar="MODEL", help="a file that --save wrote"
    )
    _add_rows(command, "MODEL FILE", "fill")
    command.set_defaults(rank="auto")
    _add_plot(_add_results(command, "each row's labels and result"), "the new rows")
    _add_input(command)

    _add_json(add("scatters", run_scatters, "list the scatters and their parameters"))
    return parser


def _add_rows(command: argparse.ArgumentParser, usage: str, missing: str) -> Any:
    command.usage = f"%(prog)s {usage} [options]"
    command.add_argument(
        "file",
        type=values.path,
        metavar="FILE",
        help="a table with one row per observation: CSV or similar text, a workbook, Parquet, "
        "Feather, Stata, npy or NetCDF; it may be compressed",
    )
    group = command.add_argument_group("method")
    group.add_argument(
        "--missing",
        choices=("refuse", "omit", "fill"),
        default=missing,
        help="refuse missing values, omit their rows, or impute them (fill) and judge each row on "
        f"the cells that it has (default: {missing})",
    )
    group.add_argument(
        "--below-limit",
        choices=("half", "missing", "refuse"),
        default="half" if missing == "fill" else "refuse",
        help="for cells such as <0.2 and >1000: take half of the one and the other as it is, take "
        "both as missing, or refuse them (default: %(default)s)",
    )
    return group


def _add_method(command: argparse.ArgumentParser, missing: str = "refuse") -> Any:
    group = _add_rows(command, "FILE", missing)
    group.add_argument(
        "--rank",
        type=values.rank,
        default="auto",
        metavar="N",
        help="first reduce the columns to N principal directions, or to a share of their variance "
        "such as 0.99 (default: auto, all that vary)",
    )
    return group


def _add_covariates(group: Any) -> Any:
    group.add_argument(
        "--covariates",
        type=values.names,
        action="extend",
        default=[],
        metavar="NAMES",
        help="known groups and numbers to allow for, as machine,temperature. Write C(batch) for "
        "groups that are coded as numbers",
    )
    return group


def _add_ordered(group: Any, default: str, effect: str) -> None:
    group.add_argument(
        "--ordered",
        choices=values.ORDERED,
        default=default,
        help=f"whether the rows are a time series; {effect} (default: {default})",
    )


def _add_stability(group: Any, noun: str) -> None:
    group.add_argument(
        "--stability",
        action="store_true",
        help=f"refit on halves of the rows, and say how well each {noun} comes back",
    )


def _add_groups(group: Any) -> None:
    group.add_argument(
        "--clusters",
        type=values.integer(1, auto=None),
        metavar="K",
        help="the number of groups (default: auto, which chooses it and may answer 1)",
    )
    group.add_argument(
        "--max-clusters",
        type=values.integer(1),
        default=9,
        metavar="K",
        help="the most groups to choose among (default: 9)",
    )
    _add_weights(group)
    _add_seed(group, "the seed of the random starts")


def _add_weights(group: Any) -> None:
    group.add_argument(
        "--weights", metavar="COLUMN", help="how many times each row counts; need not be whole"
    )


def _add_scatters(group: Any) -> None:
    for flag, default, role in (
        ("--scatter1", "cov", "the scatter that whitens, such as mcd or t:df=4"),
        ("--scatter2", "cov4", "the one to compare it with; 'ics scatters' lists them"),
    ):
        group.add_argument(
            flag,
            type=values.scatter_value,
            default=default,
            metavar="SCATTER",
            help=f"{role} (default: {default})",
        )


def _add_simulation(group: Any, level: float, meaning: str, most: int) -> None:
    group.add_argument(
        "--level", type=values.level, default=level, help=f"{meaning} (default: {level})"
    )
    group.add_argument(
        "--simulations",
        type=values.integer(1),
        metavar="N",
        help=f"how many normal tables to simulate (default: as needed, up to {most})",
    )
    _add_seed(group, "their seed")


def _add_seed(group: Any, meaning: str) -> None:
    group.add_argument(
        "--seed", type=values.integer(0), default=0, metavar="N", help=f"{meaning} (default: 0)"
    )


def _add_page(group: Any, meaning: str) -> None:
    group.add_argument("--output", type=values.path, metavar="FILE", help=f"{meaning}: .html")


def _add_by(group: Any) -> None:
    group.add_argument(
        "--by", metavar="COLUMN", help="work within each group of rows that this column names"
    )


def _add_json(group: Any) -> None:
    group.add_argument("--json", action="store_true", help="print JSON in place of the report")


def _add_results(command: argparse.ArgumentParser, table: str) -> Any:
    command.set_defaults(plot=None, save=None, groups=None, page=False)
    group = command.add_argument_group("results")
    _add_json(group)
    group.add_argument(
        "--output",
        type=values.path,
        metavar="FILE",
        help=f"write {table}: .csv, .tsv, .xlsx, .parquet or .feather",
    )
    return group


def _add_plot(group: Any, picture: str) -> None:
    group.add_argument(
        "--plot", type=values.path, metavar="FILE", help=f"draw {picture}: .png, .svg or .pdf"
    )


def _add_plot_and_save(group: Any, picture: str, saved: str = "the fit, for ics.load") -> None:
    _add_plot(group, picture)
    group.add_argument("--save", type=values.path, metavar="FILE", help=f"save {saved}: .nc")


def _add_detector_results(command: argparse.ArgumentParser, measure: str) -> None:
    group = _add_results(command, f"each row's labels, {measure} and flag")
    _add_plot_and_save(group, f"the {measure}s and the cutoff", "the detector, for 'ics score'")
    group.add_argument(
        "--without-rows",
        action="store_true",
        help="leave this file's rows out of --save, so that the detector can be shared",
    )


def _add_input(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("columns").add_argument
    listed: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAMES"}
    add("--columns", **listed, help="the variables, as a,b,c or first:last (default: all numbers)")
    add("--exclude", **listed, help="columns to leave out")
    add(
        "--label",
        metavar="COLUMN",
        help="the column that names the rows (default: the first of text without repeats)",
    )

    add = command.add_argument_group("reading the file (detected unless given)").add_argument
    add(
        "--separator",
        type=values.separator,
        metavar="MARK",
        help="comma, semicolon, tab, space, bar or another mark",
    )
    add("--decimal", type=values.decimal, metavar="MARK", help="the decimal mark: point or comma")
    add("--encoding", metavar="NAME", help="such as utf-8, cp1250 or shift_jis")
    add(
        "--header",
        type=values.header,
        metavar="LINE",
        help="the line of the columns' names, counted from 1, or none",
    )
    add(
        "--skip",
        type=values.lines,
        action="extend",
        default=[],
        metavar="LINES",
        help="lines to ignore, such as units or totals: 2,40-42",
    )
    add(
        "--missing-codes",
        type=values.codes,
        action="extend",
        default=[],
        metavar="CODES",
        help="numbers or words that mean a missing value, written as --missing-codes=-999,n.d.",
    )
    add("--sheet", metavar="NAME", help="workbooks: the sheet")
    add(
        "--variable",
        type=values.names,
        action="extend",
        default=[],
        metavar="NAMES",
        help="NetCDF: the variables, as a,b",
    )
    add("--dim", metavar="NAME", help="NetCDF: the dimension of the rows")
