"""A limit on time that also holds inside the compiler, which never looks at a clock."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

_GRACE = 0.5
"""Seconds for which the work may go on, in the hope that it stops by itself at a `check`."""
_LONGEST = 1e8
"""Seconds that every system's timer can count."""


class OutOfTime(BaseException):
    """Like `KeyboardInterrupt`, it may come anywhere, and no handler of errors may swallow it."""


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def check(self) -> None:
        if time.monotonic() >= self._end:
            raise OutOfTime

    @contextlib.contextmanager
    def enforced(self) -> Iterator[None]:
        """Interrupts the block. Where no signal can be had, only `check` does."""
        if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
            yield
            return
        began = time.monotonic()
        handler = signal.signal(signal.SIGALRM, lambda number, frame: self.check())
        outer, _ = signal.setitimer(signal.ITIMER_REAL, min(max(self._end - began, 0) + _GRACE, _LONGEST))
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, handler)
            if outer:
                signal.setitimer(signal.ITIMER_REAL, max(outer - (time.monotonic() - began), _GRACE))
