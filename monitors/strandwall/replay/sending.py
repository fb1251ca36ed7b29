"""Recorded turns sent again, one at a time, to the one address that the user gave.

Each recorded flow has a socket of its own, so what came from another port does so again.
"""

from __future__ import annotations

import contextlib
import re
import socket
import ssl
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from ..codec import Address, Transport
from ..narration.source import InputError
from .openings import Openings, trial
from .turns import Flow, Turn

QUIET = 0.1
"""Seconds of silence that end an answer which is shorter than the recorded one."""
SILENT_TURNS = 3
"""After so many turns with no answer, now or in the recording, a flow no longer waits for one."""
PORTS_KEPT = 256
"""Finished UDP sockets stay open, lest the next get the same port and pass for a retransmission."""

Outcome = Literal["answered", "rejected", "dropped", "unanswered"]

_TARGET = re.compile(r"(?:\[([^\]]+)\]|([^\s:/\[\]]+)):([0-9]{1,5})")


class Result(NamedTuple):
    turn: Turn
    outcome: Outcome
    detail: str
    received: int = 0


def read_target(text: str) -> Address:
    written = _TARGET.fullmatch(text.strip())
    if not written or not 0 < int(written[3]) < 65_536:
        raise InputError(f"--to {text}", "write HOST:PORT, as in 127.0.0.1:1812 or [::1]:1812.")
    return written[1] or written[2], int(written[3])


class Sender:
    def __init__(self, target: Address, openings: Openings, timeout: float, tls: bool) -> None:
        self._target, self._openings, self._timeout = target, openings, timeout
        self._tls = ssl.create_default_context() if tls else None
        self._sockets: dict[Flow, socket.socket] = {}
        self._closed: set[Flow] = set()
        self._silent: Counter[Flow] = Counter()
        self._answered: set[bytes] = set()

    def send(self, turns: Sequence[Turn], paced: bool) -> Iterator[Result]:
        last = {turn.flow: turn for turn in turns}
        finished: deque[socket.socket] = deque()
        start = time.monotonic()
        try:
            for turn in turns:
                if paced:
                    time.sleep(max(0, turn.time - turns[0].time - (time.monotonic() - start)))
                yield self._take(turn)
                if last[turn.flow] is turn:
                    finished.append(self._sockets.pop(turn.flow))
                    if turn.flow.ends.transport == "tcp":
                        finished.pop().close()
                    elif len(finished) > PORTS_KEPT:
                        finished.popleft().close()
        finally:
            for each in (*finished, *self._sockets.values()):
                each.close()

    def _take(self, turn: Turn) -> Result:
        flow = turn.flow
        if flow in self._sockets:
            self._receive(flow, 0, 0)  # What comes late is no answer to this turn.
        else:
            self._sockets[flow] = self._connect(flow.ends.transport)
        if flow not in self._closed:
            with self._talking(flow) as peer:
                peer.settimeout(self._timeout)
                peer.sendall(turn.data)
        if flow in self._closed:
            return Result(turn, "dropped", "the connection is closed")
        expected = bool(turn.answers) or turn.data in self._answered
        patient = expected or self._silent[flow] < SILENT_TURNS
        answers = self._receive(flow, self._timeout if patient else 0, sum(map(len, turn.answers)))
        if not answers:
            if not expected:
                self._silent[flow] += 1
                return Result(turn, "unanswered", "nor was it in the recording")
            cause = (
                "the connection was closed" if flow in self._closed else f"no answer in {self._timeout:g} s"
            )
            return Result(turn, "dropped", cause)
        self._answered.add(turn.data)
        size = sum(map(len, answers))
        if self._rejects(turn, answers) and not self._rejects(turn, turn.answers):
            return Result(turn, "rejected", "the answer turns its credentials down", size)
        return Result(turn, "answered", f"{size} bytes", size)

    def _connect(self, transport: Transport) -> socket.socket:
        try:
            if transport == "tcp":
                peer = socket.create_connection(self._target, max(self._timeout, 5))
                return self._tls.wrap_socket(peer, server_hostname=self._target[0]) if self._tls else peer
            # UDP cannot try one address after another, and listeners are more often on IPv4.
            found = socket.getaddrinfo(*self._target, type=socket.SOCK_DGRAM)
            family, kind, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
            peer = socket.socket(family, kind)
            peer.connect(address)
            return peer
        except (OSError, UnicodeError) as error:
            raise self._unreachable(transport, error) from None

    def _unreachable(self, transport: Transport, error: Exception) -> InputError:
        cause = f"cannot be reached over {transport.upper()}: {getattr(error, 'strerror', None) or error}."
        return InputError("--to {}:{}".format(*self._target), cause)

    @contextlib.contextmanager
    def _talking(self, flow: Flow) -> Iterator[socket.socket]:
        try:
            yield self._sockets[flow]
        except OSError as error:
            if flow.ends.transport == "udp":
                raise self._unreachable("udp", error) from None
            self._closed.add(flow)

    def _receive(self, flow: Flow, patience: float, size: int) -> list[bytes]:
        """Until `size` bytes have come, or the peer falls silent. With no `size`, until it does."""
        answers: list[bytes] = []
        deadline = time.monotonic() + patience + self._timeout
        with (
            self._talking(flow) as peer,
            contextlib.suppress(TimeoutError, BlockingIOError, ssl.SSLWantReadError),
        ):
            while not 0 < size <= sum(map(len, answers)) and time.monotonic() < deadline:
                peer.settimeout(min(patience, QUIET) if answers else patience)
                data = peer.recv(2**16)
                if not data and flow.ends.transport == "tcp":
                    raise ConnectionError
                answers.append(data)
        return [b"".join(answers)] if answers and flow.ends.transport == "tcp" else answers

    def _rejects(self, turn: Turn, answers: Sequence[bytes]) -> bool:
        """Where a monitor only withholds a credential, it is the server that refuses."""
        if turn.flow.candidate is None:
            return False
        reader = self._openings.reader(turn.flow.ends, turn.flow.candidate)
        asked = trial(reader, turn.data, True)
        if asked is None or asked.request is None:
            return False
        for data in answers:
            while data and (unit := trial(reader, data, False)) and unit.size > 0:
                if unit.reply == asked.request:
                    return not unit.accepted
                data = data[unit.size + unit.skip :]
        return False
