"""Warnings and errors as the commands print them: on standard error, and from rank 0 only."""

import sys
import time

from gpugeo.errors import GpugeoError
from gpugeo.launch import launched_as

EXIT_DELAY_SECONDS = 2
"""How long the other ranks wait after an error, so that rank 0 has the time to print it.

mpirun ends all ranks as soon as one of them exits.
"""


def printable(text: object) -> str:
    """Return `text` with its control characters escaped, except for newlines.

    Text from a user's file must not be able to send escape sequences to the terminal.
    """
    return "".join(
        character if character.isprintable() or character == "\n" else repr(character)[1:-1]
        for character in str(text)
    )


def warn(message: object, *_: object) -> None:
    """Print a warning. Further arguments are ignored, so this can be `warnings.showwarning`."""
    rank = launched_as()[0]
    if rank == 0:
        print(f"gpugeo: warning: {printable(message)}", file=sys.stderr)


def report(error: Exception) -> int:
    """Print an error, and return the exit status that goes with it."""
    if isinstance(error, GpugeoError):
        message = printable(error)
        exit_status = error.exit_status
    else:
        message = f"{type(error).__name__}: {printable(error)}. --traceback shows where."
        exit_status = 1
    rank = launched_as()[0]
    if rank == 0:
        print(f"gpugeo: error: {message}", file=sys.stderr)
    else:
        time.sleep(EXIT_DELAY_SECONDS)
    return exit_status
