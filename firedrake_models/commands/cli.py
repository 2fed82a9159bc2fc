"""The command line. Firedrake is imported only once the flags are known to be good."""

import argparse
import codecs
import gc
import importlib.util
import math
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from .errors import PROGRAM, Interrupts, UsageError, is_first_rank, words_on_input

MODELS = ("plaplace", "helmholtz", "cavity")
PETSC_OPTION, NEGATIVE = re.compile(r"-[A-Za-z]"), re.compile(r"-\.?\d")


class Parser(argparse.ArgumentParser):
    def __init__(self, **arguments: Any) -> None:
        super().__init__(allow_abbrev=False, **arguments)

    def error(self, message: str) -> NoReturn:
        raise UsageError(message)

    def print_help(self, file: Any = None) -> None:
        if is_first_rank():
            super().print_help(file)


def _number(kind: type, allowed: str, test: Callable[[float], bool]) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if test(value := kind(text)) and abs(value) < float("inf"):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {allowed}, not {text}")

    return parse


def _count(least: int) -> Callable[[str], Any]:
    return _number(int, f"an integer, {least} or more", lambda n: n >= least)


def _above(bound: float) -> Callable[[str], Any]:
    return _number(float, f"a number above {bound}", lambda value: value > bound)


def build_parser() -> Parser:
    parser = Parser(
        prog=f"python -m {PROGRAM}", description="Pollock and Rebholz's models, solved by snes-aa."
    )
    commands = parser.add_subparsers(dest="command", required=True, parser_class=Parser)
    models = {}
    for name, title, least, n, cells in (
        ("plaplace", "the p-Laplace equation", 2, 256, "squares along each side"),
        ("helmholtz", "the nonlinear Helmholtz equation", 2, 1000, "intervals"),
        ("cavity", "the 3D lid-driven cavity", 1, 6, "boxes along each side"),
    ):
        model = models[name] = commands.add_parser(
            name,
            help=f"solve {title}",
            description=f"Solve {title}. PETSc options, with one dash, override the defaults.",
            formatter_class=argparse.ArgumentDefaultsHelpFormatter,
        )
        model.add_argument("--n", type=_count(least), default=n, help=cells)
        model.add_argument("--out", type=Path, default=Path("output", name), help="output folder")
        model.add_argument("--start", type=Path, help="an earlier run's solution.h5 to start from")
    models["plaplace"].add_argument("--p", type=_above(1), default=1.06, help="the exponent")
    models["plaplace"].add_argument("--eps", type=_above(0), default=1e-14, help="regularisation")
    models["helmholtz"].add_argument("--k0", type=_above(0), default=9.0, help="the wave number")
    any_number = _number(float, "a number", lambda _: True)
    models["helmholtz"].add_argument(
        "--eps", type=any_number, default=0.22, help="Kerr coefficient"
    )
    models["cavity"].add_argument("--re", type=_above(0), default=1000.0, help="Reynolds number")
    models["cavity"].add_argument(
        "--continuation",
        nargs="?",
        type=_number(float, "a number, 0 or more", lambda value: value >= 0),
        const=math.nan,
        default=argparse.SUPPRESS,
        metavar="RE",
        help="reach --re by continuation from this Re. With none, from that of --start, or from 0",
    )
    models["cavity"].add_argument(
        "--max-solves",
        type=_count(1),
        default=argparse.SUPPRESS,
        metavar="N",
        help="end a continuation after so many solves, 200 unless given, and keep the furthest",
    )
    for flag, meaning in (
        ("--mirrored", "cut the boxes beyond y = 1/2 as the mirror images of the others"),
        ("--moving-edges", "let the lid's edges move with it"),
        ("--lifted", "put the boundary values into the first iterate"),
        ("--skew", "write the convection in its skew-symmetric form"),
    ):
        models["cavity"].add_argument(
            flag, action="store_true", default=argparse.SUPPRESS, help=meaning
        )

    reproduce = commands.add_parser("reproduce", help="run the paper's experiments on a model")
    reproduce.add_argument("model", choices=MODELS)
    reproduce.add_argument("--out", type=Path, default=Path("output", "reproduce"))
    size = reproduce.add_mutually_exclusive_group()
    size.add_argument("--n", type=_count(2), help="the mesh size, if not the model's default")
    size.add_argument("--quick", action="store_true", help="a coarse mesh and few iterations")
    reproduce.add_argument("--only", metavar="PATTERN", default="*", help="run only these, by name")
    reproduce.add_argument(
        "--like-paper",
        action="store_true",
        help="the cavity as the paper most likely has it: n = 13, --moving-edges and --lifted",
    )

    for command in (*models.values(), reproduce):
        command.add_argument(
            "--force",
            action="store_true",
            default=argparse.SUPPRESS,
            help="go on though the memory seems too small",
        )

    plot = commands.add_parser("plot", help="plot one history file, or compare several")
    plot.add_argument("histories", type=Path, nargs="+", metavar="HISTORY.csv")
    plot.add_argument("--out", type=Path, default=Path("history.png"), help="the picture to write")
    return parser


def split_petsc_options(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Our arguments, and PETSc's: a word with one dash, and its value if it has one."""
    ours: list[str] = []
    theirs: list[str] = []
    wants_value = False
    for word in arguments:
        is_option = bool(PETSC_OPTION.match(word)) and word != "-h"
        is_value = wants_value and not word.startswith("--") and word != "-h"
        (theirs if is_option or is_value else ours).append(word)
        wants_value = is_option
    return ours, theirs


def _with_negatives_joined(words: list[str]) -> list[str]:
    """argparse would take -1e-3 for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and NEGATIVE.match(word) and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _with_plain_options_files(options: list[str], folder: Path) -> list[str]:
    """PETSc cannot read a byte-order mark, UTF-16 or bare carriage returns, so it gets copies."""
    options = options.copy()
    for place in range(1, len(options)):
        if options[place - 1].lower() == "-options_file":
            source = Path(options[place])
            try:
                data = source.read_bytes()
            except OSError as error:
                raise UsageError(f"-options_file {source}: {error.strerror}") from None
            is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            text = data.decode("utf-16" if is_wide else "utf-8-sig", "surrogateescape")
            options[place] = str(copy := folder / f"{place}-{source.name}")
            copy.write_text("\n".join(text.splitlines()) + "\n", "utf-8", "surrogateescape")
    return options


def _require(*modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise UsageError(f"{module} is missing: install snes-aa with the extras firedrake,plot")


def _load(module: str) -> None:
    """The collector would spend a second on Firedrake's own objects, which live to the end."""
    if module not in sys.modules:
        gc.disable()
        try:
            importlib.import_module(module)
            gc.freeze()
        finally:
            gc.enable()


def _check_memory(command: str, flags: dict[str, Any]) -> None:
    from . import memory
    from .experiments import study_of

    model, n = flags.get("model", command), flags["n"]
    if command == "reproduce":
        n = study_of(model, flags["like_paper"]).size(n, flags["quick"])
    memory.check(model, n)


def _run(arguments: list[str], interrupts: Interrupts) -> bool:
    ours, petsc_options = split_petsc_options(arguments)
    flags = vars(build_parser().parse_args(_with_negatives_joined(ours)))
    command = flags.pop("command")
    if "max_solves" in flags and "continuation" not in flags:
        raise UsageError("--max-solves needs --continuation")
    if flags.get("like_paper") and flags["model"] != "cavity":
        raise UsageError("--like-paper is for the cavity, the only model that has variants")
    _require("matplotlib", "mpi4py", *(() if command == "plot" else ("firedrake",)))
    if command != "plot" and not flags.pop("force", False):
        _check_memory(command, flags)
    with tempfile.TemporaryDirectory() as folder:
        # PETSc reads sys.argv when it starts.
        sys.argv[1:] = _with_plain_options_files(petsc_options, Path(folder))
        try:
            if command != "plot":
                _load("firedrake")
        except RuntimeError:
            raise UsageError("PETSc could not read its options") from None
    interrupts.claim()
    if command == "plot":
        from .history_plots import plot_files

        plot_files(flags["histories"], flags["out"])
    elif command == "reproduce":
        from .reproduce import reproduce

        interrupts.advice = lambda: "To resume, run the same command again"
        reproduce(**flags, petsc_options=petsc_options)
    else:
        from .output import solve_and_write

        return solve_and_write(command, flags.pop("out"), flags.pop("start"), flags, interrupts)
    return True


def main(arguments: list[str]) -> int:
    """Returns 0 on success, 1 if the solve did not converge, and 2 on bad input."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        with (interrupts := Interrupts()).handled():
            return 0 if _run(arguments, interrupts) else 1
    except Exception as error:
        if (words := words_on_input(error)) is None:
            raise
        if is_first_rank():
            print(f"{PROGRAM}: error: {words}", file=sys.stderr)
        # Or PETSc would list the options that the run never got to.
        if petsc := sys.modules.get("petsc4py.PETSc"):
            petsc.Options()["options_left"] = False
        return 2
