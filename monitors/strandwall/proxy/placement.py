"""Our layers take the place of mitmproxy's raw ones, inside TLS where there is TLS."""

from __future__ import annotations

from collections.abc import Callable

from mitmproxy import ctx
from mitmproxy.proxy import layers
from mitmproxy.proxy.layer import Layer, NextLayer
from mitmproxy.proxy.layers.http import HTTPMode
from mitmproxy.proxy.mode_specs import ReverseMode

from ..runtime.channels import candidates, strict
from ..runtime.engine import Engine
from ..runtime.http1 import Http1
from .layers import DatagramLayer, StreamLayer, ends_of
from .watchers import Watchers

_HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n"


class Placement:
    """An addon at the end of the chain, so that it sees what mitmproxy and other addons have chosen."""

    name = "strandwall-placement"

    def __init__(self, engine: Callable[[], Engine | None], watchers: Watchers) -> None:
        self._engine, self._watchers = engine, watchers

    def next_layer(self, choice: NextLayer) -> None:
        engine, parent, leaf = self._engine(), None, choice.layer
        while isinstance(child := getattr(leaf, "child_layer", None), Layer) and not isinstance(
            child, NextLayer
        ):
            parent, leaf = leaf, child
        if engine is None or leaf is None or not _replaceable(engine, leaf, choice):
            return
        context, watched = leaf.context, self._watchers.of_flows
        context.layers.remove(leaf)
        ours: Layer
        if isinstance(leaf, layers.UDPLayer):
            ours = DatagramLayer(context, engine, watched)
        else:
            ours = StreamLayer(context, engine, watched, ctx.options.monitor_relay == "direct")
        if parent is None:
            choice.layer = ours
        else:
            parent.child_layer = ours  # type: ignore[attr-defined]


def _replaceable(engine: Engine, leaf: Layer, choice: NextLayer) -> bool:
    client, server = leaf.context.client, leaf.context.server
    if type(leaf) in (layers.TCPLayer, layers.UDPLayer):
        ends = ends_of("udp" if isinstance(leaf, layers.UDPLayer) else "tcp", client, server)
        # A layer without a flow is for a host that the operator told mitmproxy to ignore.
        return getattr(leaf, "flow", None) is not None and bool(
            engine.deployment.at(ends.port, ends.transport)
        )
    guessed = isinstance(leaf, layers.HttpLayer) and leaf.mode is HTTPMode.transparent and not client.alpn
    if not guessed or isinstance(client.proxy_mode, ReverseMode) or client.transport_protocol != "tcp":
        return False
    # mitmproxy takes any line of words for HTTP.
    found, data = candidates(engine, ends_of("tcp", client, server)), choice.data_client()
    if strict(found) and not any(issubclass(candidate.codec, Http1) for candidate in found):
        return True
    return bool(found) and not (Http1.recognise(data, "tcp") or data.startswith(_HTTP2_PREFACE))
