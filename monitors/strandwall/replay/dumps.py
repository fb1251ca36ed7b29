"""mitmproxy's flows, from a dump or from the addon."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Iterator
from typing import Any, BinaryIO

from mitmproxy import version
from mitmproxy.flow import Flow
from mitmproxy.http import HTTPFlow
from mitmproxy.io import compat, tnetstring
from mitmproxy.tcp import TCPFlow
from mitmproxy.udp import UDPFlow

from ..codec import Address, Transport
from ..narration.source import InputError
from ..runtime.http_messages import WITHHELD
from ..runtime.judge import Ends
from .entries import Entry, Relayed
from .sources import CutOff, Source
from .tally import Skip, Tally
from .traffic import Request

_LENGTH = re.compile(rb"([0-9]{1,12}):")


def flows(source: Source) -> Iterator[Flow]:
    file = io.BufferedReader(source)
    while record := _record(file):
        try:
            state: Any = tnetstring.loads(record)
            written = state.get(b"version", state.get("version"))
            known = written if isinstance(written, int) else tuple(written)[:2]
            if known != version.FLOW_FORMAT_VERSION and known not in compat.converters:
                raise _refused(source, known)
            flow = Flow.from_state(compat.migrate_flow(state))
        except InputError:
            raise
        except Exception:  # mitmproxy promises nothing about what a damaged flow raises.
            raise CutOff("a flow is damaged") from None
        yield flow


def _record(file: BinaryIO) -> bytes:
    """The next tnetstring. Its length is not trusted with an allocation."""
    head = b""
    while not head.endswith(b":") and len(head) < 13 and (byte := file.read(1)):
        head += byte
    if not head.strip():
        return b""
    if not (length := _LENGTH.fullmatch(head)):
        raise CutOff("it ends in the middle of a flow" if head.isdigit() else "a flow is damaged")
    parts, left = [head], int(length[1]) + 1
    while left:
        parts.append(file.read(min(left, 2**20)))
        left -= len(parts[-1])
        if not parts[-1]:
            raise CutOff("it ends in the middle of a flow")
    return b"".join(parts)


def _refused(source: Source, written: Any) -> InputError:
    name = str(written) if isinstance(written, int) else ".".join(str(int(part)) for part in written)
    advice = "Upgrade mitmproxy." if isinstance(written, int) else "It reads those of 0.11 and later."
    cause = f"is a mitmproxy dump in flow format {name}, which {version.MITMPROXY} itself refuses. {advice}"
    return InputError(source.name, cause)


class Converter:
    """Keeps of each flow what is needed to judge it or, with `bodies`, to send it again.

    `ports` are those that monitors name. A flow counts for its listener's port if that is one of them,
    and otherwise for its server's.
    """

    def __init__(self, tally: Tally, ports: Collection[int | None], bodies: bool = False) -> None:
        self._tally, self._ports, self._bodies = tally, ports, bodies
        self._seen: set[tuple[str, float]] = set()

    def entry(self, flow: Flow) -> Entry | None:
        entry: Entry
        if isinstance(flow, HTTPFlow):
            request, response = flow.request.data, flow.response
            entry = Request(
                time=request.timestamp_start or 0,
                ends=self._ends("tcp", flow, (request.host, request.port)),
                method=request.method,
                target=request.path or request.authority,
                headers=(*request.headers.fields, *_withheld(flow)),
                authority=request.authority or f"{request.host}:{request.port}".encode(errors="replace"),
                body=(self._bodies and request.content) or b"",
                secure=request.scheme == b"https",
                status=response.status_code if response else None,
                response_headers=response.headers.fields if response else (),
            )
            start = entry.time
        elif isinstance(flow, TCPFlow | UDPFlow):
            messages = [(each.timestamp or 0, each.from_client, each.content) for each in flow.messages]
            entry = Relayed(self._ends("tcp" if isinstance(flow, TCPFlow) else "udp", flow, None), messages)
            start = messages[0][0] if messages else 0
        else:
            self._tally.skipped[Skip.OTHER_FLOW] += 1
            return None
        if (flow.id, start) in self._seen:
            self._tally.skipped[Skip.SAVED_TWICE] += 1
            return None
        self._seen.add((flow.id, start))
        return entry

    def _ends(self, transport: Transport, flow: Flow, requested: Address | None) -> Ends:
        client, server = (
            flow.client_conn,
            _address(flow.server_conn.peername or flow.server_conn.address or requested),
        )
        listener = _address(client.sockname)[1]
        return Ends(
            transport, _address(client.peername), server, listener if listener in self._ports else server[1]
        )


def _withheld(flow: Flow) -> Iterator[tuple[bytes, bytes]]:
    fields = flow.metadata.get(WITHHELD)
    for field in fields if isinstance(fields, list) else ():
        match field:
            case [bytes(name), bytes(value)]:
                yield name, value


def _address(address: Any) -> Address:
    """Dumps of old versions have bytes here, or nothing."""
    host, port, *_ = address or ("", 0)
    return host.decode(errors="replace") if isinstance(host, bytes) else str(host), int(port)
