"""Credentials in the requests that mitmproxy has parsed: HTTP/1, 2 and 3, with or without TLS."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Iterator
from typing import Any

from mitmproxy.http import HTTPFlow

from ..runtime.engine import Engine
from ..runtime.http_messages import HttpRequest, http_monitors
from .layers import ends_of, mark


class Requests:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._open: dict[str, HttpRequest] = {}

    def request(self, flow: HTTPFlow) -> Awaitable[None] | None:
        """Withhold what a rule refuses. There is something to await only if the store is across a network."""
        ends = ends_of("tcp", flow.client_conn, flow.server_conn)
        monitors = http_monitors(self._engine.deployment.at(ends.port, "tcp"))
        if not monitors:
            return None
        judged, data = HttpRequest(self._engine, ends, monitors), flow.request.data
        verdicts = judged.request(data.method, data.path, data.headers.fields, time.time())
        first = next(verdicts, None)
        if first is not None:
            return self._wait(flow, judged, first, verdicts)
        self._act(flow, judged)
        return None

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
        if judged.judge is None:
            return
        self._open[flow.id] = judged
        headers = flow.request.headers
        if judged.withheld:
            headers.fields = tuple(
                field for field in headers.fields if field[0].lower() not in judged.withheld
            )
            if judged.judge.dropped:
                mark(flow, judged.judge.dropped)

    def finished(self, flow: HTTPFlow) -> None:
        """The response has begun, or none will come."""
        judged = self._open.pop(flow.id, None)
        if judged is not None and flow.response is not None:
            judged.response(flow.response.status_code, flow.response.headers.fields, time.time())
