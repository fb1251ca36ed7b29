"""Telling that a proxy dropped a datagram, without waiting for a timeout."""

import contextlib
import os

from tests.codecs.radius import packets as p
from tests.rig import wait_until


def events_from(proxy, sock, since=0):
    port = sock.getsockname()[1]
    return [
        event for event in proxy.events()[since:] if port in (event.get("src_port"), event.get("dest_port"))
    ]


def dropped(proxy, sock, request):
    """The event for a request that goes unanswered, though the next one on its socket does not."""
    since = len(proxy.events())
    sock.send(request)
    event = wait_until(lambda: events_from(proxy, sock, since), "an event")[0]
    status = p.packet(p.STATUS_SERVER, (sum(request[1:2]) + 1) % 256, os.urandom(16), [p.SEAL])
    if sock.getpeername()[1] in proxy.ports[2:]:  # A CoA port does not answer Status-Server.
        status = p.accounting(identifier=status[1], code=p.COA_REQUEST)
    assert p.exchange(sock, status)[1] == status[1]
    assert event[event["event_type"]]["action"] == "blocked"
    return event


def attack_stopped(proxy, port, request, host="127.0.0.1"):
    """The attack that a request from a new port is dropped as, or "anomaly"."""
    with p.client(port, host) as sock:
        event = dropped(proxy, sock, request)
    return event["alert"]["signature"] if event["event_type"] == "alert" else event["event_type"]


@contextlib.contextmanager
def no_events(proxy):
    since = len(proxy.events())
    yield
    assert proxy.events()[since:] == []
