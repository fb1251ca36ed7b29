"""Layers that hold, judge, then forward or drop. mitmproxy's own forward whatever a hook does.

They run no hooks, and keep no messages, unless somebody is watching flows.
"""

from __future__ import annotations

import time
from asyncio import Future
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mitmproxy import ctx, flow, hooks, tcp, udp
from mitmproxy.connection import Client, ConnectionState, Server
from mitmproxy.proxy import commands, events
from mitmproxy.proxy.context import Context
from mitmproxy.proxy.layer import CommandGenerator, Layer
from mitmproxy.proxy.layers import tcp as tcp_layer
from mitmproxy.proxy.layers import udp as udp_layer

from ..codec import Transport
from ..runtime.datagrams import Datagrams
from ..runtime.engine import Engine
from ..runtime.events import Event, comment
from ..runtime.judge import Ends
from ..runtime.streams import Stream
from . import internals

MARK = ":no_entry:"


@dataclass
class StrandwallWaitHook(commands.StartHook):
    """A layer waits for the store's verdict. A hook is the one way that a layer can wait."""

    verdict: Future[Any]


def ends_of(transport: Transport, client: Client, server: Server) -> Ends:
    port = client.proxy_mode.listen_port(ctx.options.listen_port) or client.sockname[1]
    return Ends(transport, client.peername[:2], (server.peername or server.address or ("", 0))[:2], port)


def mark(marked: flow.Flow, event: Event) -> None:
    marked.marked, marked.comment = MARK, comment(event)


class _Holding(Layer):
    """The runtime's `Port`: what the channel asks for is queued, and yielded when it returns."""

    Started: Callable[[Any], commands.StartHook]
    Received: Callable[[Any], commands.StartHook]
    Ended: Callable[[Any], commands.StartHook]
    Failed: Callable[[Any], commands.StartHook]
    Message: Callable[[bool, bytes], Any]

    def __init__(self, context: Context, engine: Engine, watched: tcp.TCPFlow | udp.UDPFlow | None) -> None:
        super().__init__(context)
        self.engine, self.flow = engine, watched
        self.peers = (context.server, context.client)
        self.queue: list[commands.ConnectionCommand] = []
        self.over = False

    def send(self, to_client: bool, data: bytes) -> None:
        self.queue.append(commands.SendData(self.peers[to_client], data))

    def end(self, to_client: bool) -> None:
        self.queue.append(commands.CloseTcpConnection(self.peers[to_client], half_close=True))

    def close(self) -> None:
        self.over = True

    def dropped(self, event: Event) -> None:
        if self.flow:
            mark(self.flow, event)
            ctx.master.addons.trigger(hooks.UpdateHook([self.flow]))

    def _handle_event(self, event: events.Event) -> CommandGenerator[None]:
        if self.over:
            return
        if isinstance(event, events.DataReceived):
            yield from self._receive(event.connection is self.peers[True], event.data)
        elif isinstance(event, events.MessageInjected):
            yield from self._receive(event.message.from_client, event.message.content)
        elif isinstance(event, events.ConnectionClosed):
            self.closed(event.connection is self.peers[True])
        elif isinstance(event, events.Wakeup):
            self.woken()
        elif isinstance(event, events.Start):
            yield from self._start()
            return
        while True:
            queued, self.queue = self.queue, []
            for command in queued:
                ends = type(command) is commands.CloseTcpConnection
                if not (ends and internals.half_close(self, command.connection)):
                    yield command
            verdict = self.owed()
            if verdict is None:
                break
            yield StrandwallWaitHook(verdict)
        yield from self._finish(self.Ended) if self.over else self.settled()

    def _start(self) -> CommandGenerator[None]:
        if self.flow:
            yield self.Started(self.flow)
        server = self.context.server
        if server.timestamp_start is None and (error := (yield commands.OpenConnection(server))):
            self.over = True
            if self.flow:
                self.flow.error = flow.Error(str(error))
            yield from self._finish(self.Failed)
        else:
            self.begin()

    def _receive(self, from_client: bool, data: bytes) -> CommandGenerator[None]:
        if self.flow:
            # Other addons come first: what is judged must be what would be sent.
            message = self.Message(from_client, data)
            self.flow.messages.append(message)
            yield self.Received(self.flow)
            data = message.content
        self.receive(from_client, data)

    def _finish(self, hook: Callable[[Any], commands.StartHook]) -> CommandGenerator[None]:
        for peer in self.peers:
            if peer.state is not ConnectionState.CLOSED:
                yield commands.CloseConnection(peer)
        if self.flow:
            yield hook(self.flow)
            self.flow.live = False

    def begin(self) -> None:
        raise NotImplementedError

    def receive(self, from_client: bool, data: bytes) -> None:
        raise NotImplementedError

    def closed(self, from_client: bool) -> None:
        raise NotImplementedError

    def owed(self) -> Future[Any] | None:
        raise NotImplementedError

    def woken(self) -> None:
        pass

    def settled(self) -> CommandGenerator[None]:
        """All that an event set off has been sent."""
        yield from ()


class StreamLayer(_Holding):
    Started, Received = tcp_layer.TcpStartHook, tcp_layer.TcpMessageHook
    Ended, Failed = tcp_layer.TcpEndHook, tcp_layer.TcpErrorHook
    Message = tcp.TCPMessage

    def __init__(self, context: Context, engine: Engine, watched: bool, direct: bool) -> None:
        super().__init__(
            context, engine, tcp.TCPFlow(context.client, context.server, True) if watched else None
        )
        self._may_splice = direct and not watched
        self._alarm: float | None = None
        self._ended: set[bool] = set()

    def begin(self) -> None:
        self._stream = Stream(self.engine, ends_of("tcp", self.context.client, self.context.server), self)

    def receive(self, from_client: bool, data: bytes) -> None:
        self._stream.receive(from_client, data, time.time())

    def end(self, to_client: bool) -> None:
        self._ended.add(to_client)
        if len(self._ended) == 2:
            self.close()
        elif self.peers[to_client].state & ConnectionState.CAN_READ:
            # Otherwise its own end is on the way here, and closing it now could cancel that event.
            super().end(to_client)

    def closed(self, from_client: bool) -> None:
        self._stream.end(from_client, time.time())
        if from_client and self.context.client.state is ConnectionState.CLOSED and not self._stream.waiting:
            self._stream.abandon()
            self.close()

    def owed(self) -> Future[Any] | None:
        return self._stream.waiting

    def woken(self) -> None:
        self._alarm = None
        self._stream.wake(time.time())

    def settled(self) -> CommandGenerator[None]:
        deadline = self._stream.deadline
        if deadline is not None and (self._alarm is None or deadline < self._alarm):
            self._alarm = deadline
            yield commands.RequestWakeup(max(deadline - time.time(), 0))
        elif self._may_splice and self._stream.transparent:
            self._may_splice = False
            internals.splice(self)


class DatagramLayer(_Holding):
    Started, Received = udp_layer.UdpStartHook, udp_layer.UdpMessageHook
    Ended, Failed = udp_layer.UdpEndHook, udp_layer.UdpErrorHook
    Message = udp.UDPMessage

    def __init__(self, context: Context, engine: Engine, watched: bool) -> None:
        super().__init__(
            context, engine, udp.UDPFlow(context.client, context.server, True) if watched else None
        )

    def begin(self) -> None:
        self._datagrams = Datagrams(
            self.engine, ends_of("udp", self.context.client, self.context.server), self
        )

    def receive(self, from_client: bool, data: bytes) -> None:
        self._datagrams.receive(from_client, data, time.time())

    def closed(self, from_client: bool) -> None:
        self.close()

    def owed(self) -> Future[Any] | None:
        return next(iter(self._datagrams.waiting), None)
