"""Credentials in the requests that mitmproxy has parsed: HTTP/1, 2 and 3, with or without TLS."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Iterator
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from mitmproxy.connection import Client
from mitmproxy.http import HTTPFlow

from ..runtime.engine import Engine
from ..runtime.http_messages import WITHHELD, HttpLink, HttpRequest
from .layers import ends_of, mark


class Requests:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._open: dict[str, HttpRequest] = {}
        self._links: WeakKeyDictionary[Client, tuple[object, HttpLink]] = WeakKeyDictionary()

    def request(self, flow: HTTPFlow) -> Awaitable[None] | None:
        """Withhold what a rule refuses. There is something to await only if the store is across a network."""
        judged, data = HttpRequest(self._link(flow)), flow.request.data
        verdicts = judged.request(data.method, data.path, data.headers.fields, time.time())
        first = next(verdicts, None)
        if first is not None:
            return self._wait(flow, judged, first, verdicts)
        self._act(flow, judged)
        return None

    def _link(self, flow: HTTPFlow) -> HttpLink:
        client, server = flow.client_conn, flow.server_conn
        # A forward proxy has chosen no server yet.
        target = server.address or (flow.request.host, flow.request.port)
        address, link = self._links.get(client, (None, None))
        if link is None or address != target or link.deployment is not self._engine.deployment:
            ends = ends_of("tcp", client, server)
            link = HttpLink(self._engine, ends if server.address else replace(ends, server=target[:2]))
            self._links[client] = target, link
        return link

    async def _wait(
        self,
        flow: HTTPFlow,
        judged: HttpRequest,
        first: asyncio.Future[Any],
        rest: Iterator[asyncio.Future[Any]],
    ) -> None:
        await asyncio.shield(first)
        for verdict in rest:
            await asyncio.shield(verdict)
        self._act(flow, judged)

    def _act(self, flow: HTTPFlow, judged: HttpRequest) -> None:
        if judged.awaits_response:
            self._open[flow.id] = judged
        if judged.withheld:
            headers = flow.request.headers
            flow.metadata[WITHHELD] = [
                field for field in headers.fields if field[0].lower() in judged.withheld
            ]
            headers.fields = tuple(
                field for field in headers.fields if field[0].lower() not in judged.withheld
            )
        if judged.dropped:
            mark(flow, judged.dropped)

    def finished(self, flow: HTTPFlow) -> None:
        """The response has begun, or none will come."""
        judged, response = self._open.pop(flow.id, None), flow.response
        if judged is not None:
            status, headers = (response.status_code, response.headers.fields) if response else (None, ())
            judged.response(status, headers, time.time())
