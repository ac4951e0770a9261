"""Jobs that take turns on one thread, and wait for each other so that they can launch together."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from greenlet import getcurrent, greenlet

Place = tuple[float, ...]


def _place_of(member: greenlet) -> Place:
    """The line that each of its calls has reached, the outermost first."""
    lines, frame = [], member.gr_frame
    while frame:
        lines.append(frame.f_lineno)
        frame = frame.f_back
    return tuple(reversed(lines))


class Lockstep:
    """Each member runs until it asks for a launch. Those furthest behind in the program go first.

    That is how a GPU brings a warp's threads back together: a member that leaves a loop early
    waits at its next launch until the others have left it too.
    """

    def __init__(self, launch: Callable[[list[Any]], None]) -> None:
        self._launch = launch
        self._members: set[greenlet] = set()

    def meet(self, request: Any) -> None:
        """Return once `request` is launched. None asks for nothing, and waits for all members."""
        member = getcurrent()
        if member.parent and member in self._members:
            member.parent.switch(request)
        elif request is not None:
            self._launch([request])

    def run(self, jobs: Sequence[Callable[[], None]]) -> None:
        """A launch that fails does so in each member that asked for it."""
        ready: list[greenlet] = [greenlet(job) for job in jobs]
        self._members = set(ready)
        waiting: dict[greenlet, tuple[Place, Any]] = {}
        failure: Exception | None = None
        try:
            while True:
                for member in ready:
                    request = member.throw(failure) if failure else member.switch()
                    if not member.dead:
                        place = (math.inf,) if request is None else _place_of(member)
                        waiting[member] = place, request
                if not waiting:
                    return
                hindmost = min(place for place, _ in waiting.values())
                ready = [member for member, (place, _) in waiting.items() if place == hindmost]
                failure = self._attempt([waiting.pop(member)[1] for member in ready])
        finally:
            self._members = set()
            for member in waiting:
                member.throw()

    def _attempt(self, requests: list[Any]) -> Exception | None:
        try:
            if requests[0] is not None:
                self._launch(requests)
        except Exception as error:  # The members report it, each in its own folder.
            return error
        return None
