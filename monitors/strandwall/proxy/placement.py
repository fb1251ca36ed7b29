"""Our layers take the place of mitmproxy's raw ones, inside TLS where there is TLS."""

from __future__ import annotations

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


def place(engine: Engine, watchers: Watchers, choice: NextLayer) -> None:
    parent, leaf = None, choice.layer
    while isinstance(child := getattr(leaf, "child_layer", None), Layer) and not isinstance(child, NextLayer):
        parent, leaf = leaf, child
    if leaf is None or not _replaceable(engine, leaf, choice):
        return
    context, watched = leaf.context, watchers.of_flows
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
