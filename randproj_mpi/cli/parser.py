"""The commands and their options. An option that is not given is absent from the result."""

import argparse
from typing import Any, NoReturn

from randproj_mpi.constraints.sampling import NAMED
from randproj_mpi.errors import InputError
from randproj_mpi.network.topologies import KINDS
from randproj_mpi.problem import METHODS, MONITORS, PRECONDITIONING
from randproj_mpi.version import VERSION

_ABOUT = """Many users solve one convex problem without pooling their data. Start it with mpiexec for a user on
each rank, or without for all users in one process. With no command, it runs the instance from Iiduka's paper."""
_STATUSES = "exit status: 0 completed or converged, 1 failure, 2 bad input, 3 stopped short, infeasible or diverged"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized") and "--" not in message:
            message += " (for a file at each site, give one path with {user} in it, such as 'site{user}.csv')"
        if "required: DATA" in message:
            message += " (if it follows --drop or --columns, it was taken for a column: put it first)"
        raise InputError(f"{message}; see `{self.prog} --help`")


def count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(text) if text.isdigit() else int(float(text))


def bound(text: str) -> tuple[str, float | None, float | None]:
    name, _, sides = text.rpartition("=")
    try:
        lower, upper = (float(side) if side.strip() else None for side in sides.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=LOWER:UPPER, such as age=0:1 or age=:0") from None
    return name, lower, upper


def _output_options(parser: Any) -> None:
    parser.add_argument("--json", action="store_true", help="print the result alone, as JSON")
    parser.add_argument("--quiet", action="store_true", help="print no progress and no summary")


def _limit_options(parser: Any) -> None:
    """Those that `resume` may change."""
    add = parser.add_argument_group("stopping and monitoring").add_argument
    add("--tol", type=float, metavar="T", help="relative accuracy (primal-dual, admm: 1e-4; newton: 1e-10; else none)")
    add("--atol", type=float, metavar="A", help="absolute accuracy, for an optimum near zero (0)")
    add(
        "--iterations",
        type=count,
        metavar="N",
        help="most rounds in all (100000 with a tolerance, else 1000)",
    )
    add("--time-limit", type=float, metavar="SECONDS", help="stop and save after iterating this long")
    add("--checkpoint-every", type=float, metavar="SECONDS", help="save this often, as well as at the end")
    add(
        "--stall-timeout",
        type=float,
        metavar="SECONDS",
        help="end the job if a rank is silent this long (600)",
    )
    add("--monitor", choices=MONITORS, help="whether rank 0 hosts users too (shared)")
    add("--monitor-every", type=count, metavar="N", help="rounds between records (ever further apart)")
    _output_options(parser)


def _solving_options(parser: Any) -> None:
    add = parser.add_argument_group("method").add_argument
    add(
        "--method",
        choices=list(METHODS),
        help="newton for smooth fits, admm for programs and own variables, else primal-dual; with no command, proximal",
    )
    add(
        "--step",
        type=float,
        metavar="A",
        help="A in the paper's steps A/(k+1)^p (1); primal-dual: a fixed step",
    )
    add("--step-power", type=float, metavar="P", help="p in those steps (1)")
    add("--sampling", choices=list(NAMED), help="how the paper's methods draw sets (uniform)")
    add(
        "--batch",
        type=count,
        metavar="N",
        help="idle rows or sets that primal-dual visits a round (adaptive)",
    )
    add("--precondition", choices=PRECONDITIONING, help="share column sums to rescale (fit: on; else auto)")
    add("--seed", type=count, metavar="N", help="of all random draws (0)")
    add = parser.add_argument_group("users and network").add_argument
    add("--users", type=count, metavar="M", help="how many (one for each rank, unless the problem has more)")
    add(
        "--network",
        action="append",
        metavar="KIND|FILE",
        help=f"{', '.join(KINDS)}, gossip, or a file. Repeat it for a periodic sequence",
    )
    add("--radius", type=float, metavar="R", help="the network file holds positions; link those this near")
    add("--directed", action="store_true", help="the links of an edge or adjacency list go one way")
    add("--gossip", action="store_true", help="each round, only random pairs of neighbours talk")
    add("--link-failure", type=float, metavar="P", help="the chance that a link is down in a round (0)")
    _limit_options(parser)
    parser.add_argument("--out", metavar="RUN", help="the run folder to write (runs/<time>)")
    parser.add_argument("--resume", action="store_true", help="go on with the run in --out, if there is one")


def _dialect_options(group: Any) -> None:
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, if a table is ambiguous")
    group.add_argument("--encoding", metavar="NAME", help="the code page of a file that is not Unicode (cp1252)")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether a table has one (detected)")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook (the first)")


def _fit_options(parser: Any) -> None:
    parser.add_argument(
        "model", metavar="MODEL", help="linear, logistic, poisson, cox, lasso, svm, quantile or chebyshev"
    )
    parser.add_argument("data", metavar="DATA", help="a CSV or LIBSVM file; with {user} in it, one for each user")
    group = parser.add_argument_group("data; a column has a name or a number from 1, and a list has commas")
    add = group.add_argument
    add("--target", metavar="COLUMN", help="what to predict (the last column)")
    add("--drop", action="extend", nargs="+", metavar="COLUMNS", help="columns to leave out")
    add("--columns", action="extend", nargs="+", metavar="COLUMNS", help="the only features to use")
    add("--names", action="append", metavar="NAMES", help="of the columns of a file with no header")
    add("--categorical", action="append", metavar="COLUMNS", help="take their numbers as levels, as words always are")
    add("--reference", action="append", metavar="COLUMN=LEVEL", help="the level to compare the others with (the first)")
    add("--missing", choices=("drop", "mean", "refuse"), help="incomplete rows; with mean, a gap is a level too (drop)")
    add("--positive", action="append", metavar="LABELS", help="these classes against the rest; cox: those of an event")
    add("--weights", metavar="COLUMN", help="how many times each row counts")
    add("--exposure", metavar="COLUMN", help="poisson: what each count is proportional to")
    add("--offset", metavar="COLUMN", help="a term with a coefficient of 1")
    add("--time", metavar="COLUMN", help="cox: how long each row was followed")
    add("--event", metavar="COLUMN", help="cox: 1 if an event ended that, and 0 if it was censored")
    add("--min-rows", type=count, metavar="N", help="a site with fewer, in all or in a level or class, sends nothing")
    _dialect_options(group)
    add = parser.add_argument_group("model").add_argument
    add(
        "--penalty",
        choices=("none", "l2", "l1", "elastic-net"),
        help="logistic, svm: l2; lasso, quantile: l1; else none",
    )
    add("--C", type=float, help="logistic, svm: the weight of the loss beside the penalty (1)")
    add("--alpha", type=float, help="the others: the weight of the penalty (1; quantile: 0)")
    add("--l1-ratio", type=float, metavar="R", help="elastic-net: the share of L1 (0.5)")
    add("--cv", type=count, metavar="K", help="choose C or alpha by K-fold cross-validation")
    add("--site-effects", action="store_true", help="give each site an intercept of its own")
    add("--quantile", type=float, metavar="Q", help="quantile: which one (0.5)")
    add("--nonnegative", action="store_true", help="keep all coefficients at or above zero")
    add("--bound", type=bound, action="append", metavar="NAME=LOWER:UPPER", help="either side may be empty")
    add("--inequalities", metavar="FILE", help="linear limits on the coefficients; private with {user} in it")
    _solving_options(parser)


def _problem_options(parser: Any) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a TOML file, or a program in MPS, QPS or LP format")
    add = parser.add_argument_group("programs; with {user} in the path, there is one for each user").add_argument
    add("--relax", action="store_true", help="let integer variables take any value within their bounds")
    add("--coupling", action="append", metavar="PATTERN", help="rows with such names add up over the users; repeatable")
    _solving_options(parser)


def _predict_options(parser: Any) -> None:
    parser.add_argument("run", metavar="RUN", help="the folder that fit wrote")
    parser.add_argument("data", metavar="DATA", help="a file with the same features")
    parser.add_argument("--out", metavar="FILE", help="the CSV file to write (standard output)")
    _dialect_options(parser)
    _output_options(parser)


def _resume_options(parser: Any) -> None:
    parser.add_argument("run", metavar="RUN")
    _limit_options(parser)


def _picture_options(parser: Any, default_folder: str) -> None:
    parser.add_argument("--out", metavar="FOLDER", help=f"where to write ({default_folder})")
    parser.add_argument("--format", choices=("png", "svg"), help="of the picture files (png)")
    _output_options(parser)


def _report_options(parser: Any) -> None:
    parser.add_argument("runs", nargs="+", metavar="RUN")
    _picture_options(parser, "`report` in the first run's folder")


def _reproduce_options(parser: Any) -> None:
    parser.add_argument("--samples", type=count, metavar="N", help="samplings to average over (100)")
    parser.add_argument("--seed", type=count, metavar="N", help="of the instance and the samplings (0)")
    _picture_options(parser, "runs/<time>")


def _doctor_options(parser: Any) -> None:
    parser.add_argument("--stall-timeout", type=float, metavar="SECONDS", help="how long to wait for a rank (30)")
    _output_options(parser)


_COMMANDS = {
    "solve": ("solve the problem in a TOML, MPS, QPS or LP file", _problem_options),
    "fit": ("fit a model to CSV or LIBSVM data", _fit_options),
    "predict": ("apply a fitted model to a data file", _predict_options),
    "check": ("validate a problem file, its data and its network without solving", _problem_options),
    "resume": ("go on from a run's last checkpoint, on any number of ranks", _resume_options),
    "report": ("draw one run, or compare several, as plots and an HTML page", _report_options),
    "reproduce": ("repeat the paper's whole evaluation", _reproduce_options),
    "doctor": ("test the MPI set-up across the ranks that it is started on", _doctor_options),
}


def parse(arguments: list[str]) -> dict[str, Any]:
    """The command and the options given; nothing after --help or --version."""
    parser = _Parser(prog="randproj-mpi", usage="%(prog)s [COMMAND] [options]", description=_ABOUT, epilog=_STATUSES)
    parser.add_argument("--version", action="version", version=f"randproj-mpi {VERSION}")
    parser.add_argument("--dimension", type=count, metavar="D", help="of the paper's instance (100)")
    parser.set_defaults(command=None)
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND", prog="randproj-mpi")
    _solving_options(parser)
    for name, (purpose, add_options) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if name in arguments:  # building them all would slow every rank's start
            add_options(command)
    try:
        return vars(parser.parse_args(arguments))
    except SystemExit:
        return {}
