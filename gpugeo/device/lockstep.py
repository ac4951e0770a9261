"""Jobs that take turns on one thread, and wait for each other so that they can launch together."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from greenlet import getcurrent, greenlet

ProgramPosition = tuple[float, ...]
"""The line numbers of a call stack, the outermost first. A smaller tuple is further behind."""

_BARRIER: ProgramPosition = (math.inf,)
"""The position of a member that waits for all others, which is beyond any line."""


def _program_position(member: greenlet) -> ProgramPosition:
    """Return the position at which `member` is suspended."""
    lines = []
    frame = member.gr_frame
    while frame:
        lines.append(frame.f_lineno)
        frame = frame.f_back
    return tuple(reversed(lines))


class Lockstep:
    """A scheduler that runs each member of an ensemble in a greenlet, and merges their launches.

    A member runs until it asks for a launch, and the members furthest behind in the program are
    served first. That is how a GPU brings a warp's threads back together: a member that leaves a
    loop early waits at its next launch until the others have left it too.
    """

    def __init__(self, launch: Callable[[list[Any]], None]) -> None:
        """`launch` takes the requests of all members that wait at one position."""
        self._launch = launch
        self._members: set[greenlet] = set()

    def meet(self, request: Any) -> None:
        """Return once `request` has been launched. None is a barrier, which waits for all members.

        A caller that is not a member has its request launched at once.
        """
        member = getcurrent()
        if member.parent and member in self._members:
            member.parent.switch(request)
        elif request is not None:
            self._launch([request])

    def run(self, jobs: Sequence[Callable[[], None]]) -> None:
        """Run all `jobs` to their end. A launch's error is raised in each job that asked for it."""
        ready: list[greenlet] = [greenlet(job) for job in jobs]
        self._members = set(ready)
        waiting: dict[greenlet, tuple[ProgramPosition, Any]] = {}
        failure: Exception | None = None
        try:
            while True:
                for member in ready:
                    request = member.throw(failure) if failure else member.switch()
                    if not member.dead:
                        position = _BARRIER if request is None else _program_position(member)
                        waiting[member] = (position, request)
                if not waiting:
                    return
                earliest = min(position for position, _ in waiting.values())
                ready = [
                    member for member, (position, _) in waiting.items() if position == earliest
                ]
                failure = self._try_launch([waiting.pop(member)[1] for member in ready])
        finally:
            self._members = set()
            # If an error ends the loop, unwind the members that are still suspended.
            for member in waiting:
                member.throw()

    def _try_launch(self, requests: list[Any]) -> Exception | None:
        """Launch `requests`, unless they are a barrier, and return the error if there is one."""
        try:
            if requests[0] is not None:
                self._launch(requests)
        except Exception as error:  # The members report it, each in its own folder.
            return error
        return None
