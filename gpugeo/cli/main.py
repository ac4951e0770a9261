"""The entry point: it parses the arguments, calls a command, and turns errors into exit statuses.

A command's module is imported only when it is called, so that `--help` does not wait for NumPy.
"""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from gpugeo.cli.messages import report
from gpugeo.cli.process import import_without_collection, prepare_process
from gpugeo.launch import launched_as
from gpugeo.version import __version__

MAX_DOCTOR_CELLS = 200
"""The largest N that `gpugeo doctor --cells N` accepts."""

USAGE_EXIT_STATUS = 2
"""The exit status when no command is given, which is argparse's own for a usage error."""


def _add_command(
    commands: Any, name: str, *, module: str, summary: str, example: str
) -> argparse.ArgumentParser:
    """Add a subcommand to argparse's `commands`, and return its parser.

    The function `name` in `gpugeo.cli.<module>` carries the command out. It takes the parsed
    options, and returns an exit status, or None for success.
    """
    parser = commands.add_parser(
        name, help=summary, description=summary, epilog=f"Example: {example}"
    )
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    parser.set_defaults(module=module, function=name)
    return parser


def _add_running_commands(commands: Any) -> None:
    """Add `run` and `resume`."""
    run = _add_command(
        commands,
        "run",
        module="running",
        summary="run a shipped case, or a YAML, GAIA or DOUAR file",
        example="gpugeo run case=tosi_2 mesh.cells=[32,32]",
    )
    run.add_argument("words", nargs="*", metavar="case=NAME | FILE | key=value")
    run.add_argument(
        "-m",
        "--multirun",
        action="store_true",
        help="sweep over key=a,b,c or key='range(a,b,step)'",
    )
    resume = _add_command(
        commands,
        "resume",
        module="running",
        summary="continue from the last checkpoint",
        example="gpugeo resume runs/tosi_5a time.end=2",
    )
    resume.add_argument("folder", metavar="DIR")
    resume.add_argument("overrides", nargs="*", metavar="key=value")


def _add_case_commands(commands: Any) -> None:
    """Add `cases`, `init` and `verify`, which work on the shipped cases."""
    _add_command(
        commands, "cases", module="cases", summary="list the shipped cases", example="gpugeo cases"
    )
    init = _add_command(
        commands,
        "init",
        module="cases",
        summary="copy a case as a commented file to edit",
        example="gpugeo init tosi_2 my_model.yaml",
    )
    init.add_argument("name", metavar="NAME")
    init.add_argument("file", nargs="?", metavar="FILE", help="NAME.yaml if left out")
    verify = _add_command(
        commands,
        "verify",
        module="verify",
        summary="compare cases with published values",
        example="gpugeo verify blankenbach_1a tosi_2",
    )
    verify.add_argument("words", nargs="*", metavar="NAME | key=value", help="all cases if none")
    verify.add_argument("--keep", action="store_true", help="keep each run's folder, under runs/")
    verify.add_argument("--page", metavar="FILE", help="also write the results, in Markdown")


def _add_plotting_commands(commands: Any) -> None:
    """Add `plot` and `report`."""
    plot = _add_command(
        commands,
        "plot",
        module="plotting",
        summary="draw a field, profiles or diagnostics",
        example="gpugeo plot runs/tosi_2 --field viscosity --overlay mesh,arrows",
    )
    plot.add_argument("folder", metavar="DIR")
    plot.add_argument("--field", help="the most telling if left out")
    plot.add_argument("--time", help="the nearest saved time is drawn; the last if left out")
    plot.add_argument("--slice", metavar="AXIS=PLACE", help="the plane through a 3-D run")
    plot.add_argument(
        "--overlay", help="any of mesh,arrows,streamlines,surfaces,particles, or none"
    )
    plot.add_argument(
        "--limits", nargs=2, type=float, metavar=("LOW", "HIGH"), help="of the colours"
    )
    plot.add_argument(
        "-o", "--output", metavar="FILE", help="PNG, PDF or SVG; in DIR/plots if left out"
    )
    kind = plot.add_mutually_exclusive_group()
    kind.add_argument("--profile", metavar="FIELDS", help="horizontal means against depth")
    kind.add_argument("--series", metavar="NAMES", help="diagnostics against time")
    kind.add_argument("--3d", dest="volume", action="store_true", help="a 3-D view, by pyvista")
    kind.add_argument("--animate", action="store_true", help="every saved time, as a GIF")
    report_parser = _add_command(
        commands,
        "report",
        module="plotting",
        summary="write one web page on a run or sweep",
        example="gpugeo report runs/tosi_2",
    )
    report_parser.add_argument("folder", metavar="DIR")


def _add_conversion_commands(commands: Any) -> None:
    """Add `export`, `convert` and `collect`, which write data in other formats."""
    export = _add_command(
        commands,
        "export",
        module="export",
        summary="write files for ParaView, pyvista or GAIA's tools",
        example="gpugeo export runs/tosi_5a",
    )
    export.add_argument("folder", metavar="DIR")
    export.add_argument("--format", choices=("vtk", "gaia", "gaia-ascii"), default="vtk")
    export.add_argument("--codes", help="GAIA's field codes, as in its OutputType")
    convert = _add_command(
        commands,
        "convert",
        module="convert",
        summary="print a GAIA or DOUAR input as YAML",
        example="gpugeo convert GaiaS.ini > model.yaml",
    )
    convert.add_argument("file", metavar="FILE")
    collect = _add_command(
        commands,
        "collect",
        module="collect",
        summary="print a sweep as CSV",
        example="gpugeo collect runs/tosi_5b --plot vrms",
    )
    collect.add_argument("folder", metavar="DIR")
    collect.add_argument(
        "--plot", metavar="Y[:X]", help="draw one column against another in DIR/sweep.png"
    )


def _add_doctor_command(commands: Any) -> None:
    doctor = _add_command(
        commands,
        "doctor",
        module="doctor",
        summary="check devices, compilers and every kernel",
        example="gpugeo doctor",
    )
    doctor.add_argument(
        "--cells",
        type=int,
        choices=range(1, MAX_DOCTOR_CELLS + 1),
        metavar="N",
        help="time the operator on N^3 cells",
    )


def _parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return the top-level parser, and each command's own parser by name."""
    parser = argparse.ArgumentParser(
        prog="gpugeo",
        description="Mantle convection and lithosphere deformation.",
        epilog="Start with: gpugeo run case=blankenbach_1a",
    )
    parser.add_argument("--version", action="version", version=f"gpugeo {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND")
    _add_running_commands(commands)
    _add_case_commands(commands)
    _add_plotting_commands(commands)
    _add_conversion_commands(commands)
    _add_doctor_command(commands)
    return parser, dict(commands.choices)


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command, and return its exit status.

    With no `arguments` they are read from `sys.argv`, and the process is tuned for the command.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        prepare_process()
    parser, commands = _parser()
    if not words or words[0] not in commands:
        parser.parse_args(words)  # This exits on --help, --version or an unknown command.
        parser.print_help()
        return USAGE_EXIT_STATUS
    rank = launched_as()[0]
    if rank != 0:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    # Only a parser without subcommands lets options stand between its positional arguments.
    options = commands[words[0]].parse_intermixed_args(words[1:])
    try:
        load = import_without_collection if arguments is None else import_module
        module = load(f"gpugeo.cli.{options.module}")
        status = getattr(module, options.function)(options)
        sys.stdout.flush()
    except KeyboardInterrupt as interrupt:
        if rank == 0:
            print("Interrupted. gpugeo resume DIR continues a run.", file=sys.stderr)
        # By the shell's convention, a process that a signal ends has the status 128 + signal.
        return getattr(interrupt, "exit_status", 128 + signal.SIGINT)
    except BrokenPipeError:
        # Python flushes standard output again at exit, which would raise a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except Exception as error:
        if options.traceback:
            raise
        return report(error)
    return int(status or 0)
