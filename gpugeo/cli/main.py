"""The commands' arguments, and how errors end them. Heavy imports wait for the command."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from gpugeo.cli.messages import report
from gpugeo.cli.process import prepare_process
from gpugeo.launch import launched_as
from gpugeo.version import __version__


def _parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = argparse.ArgumentParser(
        prog="gpugeo",
        description="Mantle convection and lithosphere deformation.",
        epilog="Start with: gpugeo run case=blankenbach_1a",
    )
    parser.add_argument("--version", action="version", version=f"gpugeo {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND")

    def command(name: str, module: str, summary: str, example: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=summary, epilog=f"Example: {example}"
        )
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        sub.set_defaults(module=module, function=name)
        return sub

    run = command(
        "run",
        "running",
        "run a shipped case, or a YAML, GAIA or DOUAR file",
        "gpugeo run case=tosi_2 mesh.cells=[32,32]",
    )
    run.add_argument("words", nargs="*", metavar="case=NAME | FILE | key=value")
    run.add_argument(
        "-m",
        "--multirun",
        action="store_true",
        help="sweep over key=a,b,c or key='range(a,b,step)'",
    )
    resume = command(
        "resume",
        "running",
        "continue from the last checkpoint",
        "gpugeo resume runs/tosi_5a time.end=2",
    )
    resume.add_argument("folder", metavar="DIR")
    resume.add_argument("overrides", nargs="*", metavar="key=value")
    command("cases", "cases", "list the shipped cases", "gpugeo cases")
    init = command(
        "init",
        "cases",
        "copy a case as a commented file to edit",
        "gpugeo init tosi_2 my_model.yaml",
    )
    init.add_argument("name", metavar="NAME")
    init.add_argument("file", nargs="?", metavar="FILE", help="NAME.yaml if left out")
    verify = command(
        "verify",
        "verify",
        "compare cases with published values",
        "gpugeo verify blankenbach_1a tosi_2",
    )
    verify.add_argument("words", nargs="*", metavar="NAME | key=value", help="all cases if none")
    verify.add_argument("--keep", action="store_true", help="keep each run's folder, under runs/")
    verify.add_argument("--page", metavar="FILE", help="also write the results, in Markdown")
    plot = command(
        "plot",
        "plotting",
        "draw a field, profiles or diagnostics",
        "gpugeo plot runs/tosi_2 --field viscosity --overlay mesh,arrows",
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
    page = command(
        "report", "plotting", "write one web page on a run or sweep", "gpugeo report runs/tosi_2"
    )
    page.add_argument("folder", metavar="DIR")
    export = command(
        "export",
        "export",
        "write files for ParaView, pyvista or GAIA's tools",
        "gpugeo export runs/tosi_5a",
    )
    export.add_argument("folder", metavar="DIR")
    export.add_argument("--format", choices=("vtk", "gaia", "gaia-ascii"), default="vtk")
    export.add_argument("--codes", help="GAIA's field codes, as in its OutputType")
    convert = command(
        "convert",
        "convert",
        "print a GAIA or DOUAR input as YAML",
        "gpugeo convert GaiaS.ini > model.yaml",
    )
    convert.add_argument("file", metavar="FILE")
    collect = command(
        "collect", "collect", "print a sweep as CSV", "gpugeo collect runs/tosi_5b --plot vrms"
    )
    collect.add_argument("folder", metavar="DIR")
    collect.add_argument(
        "--plot", metavar="Y[:X]", help="draw one column against another in DIR/sweep.png"
    )
    doctor = command(
        "doctor", "doctor", "check devices, compilers and every kernel", "gpugeo doctor"
    )
    doctor.add_argument(
        "--cells",
        type=int,
        choices=range(1, 201),
        metavar="N",
        help="time the operator on N^3 cells",
    )
    return parser, dict(commands.choices)


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        prepare_process()
    parser, commands = _parser()
    if not words or words[0] not in commands:
        parser.parse_args(words)
        parser.print_help()
        return 2
    if launched_as()[0]:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    options = commands[words[0]].parse_intermixed_args(words[1:])
    try:
        status = getattr(import_module(f"gpugeo.cli.{options.module}"), options.function)(options)
        sys.stdout.flush()
    except KeyboardInterrupt as stop:
        if launched_as()[0] == 0:
            print("Interrupted. gpugeo resume DIR continues a run.", file=sys.stderr)
        return getattr(stop, "exit_status", 128 + signal.SIGINT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except Exception as error:
        if options.traceback:
            raise
        return report(error)
    return int(status or 0)
