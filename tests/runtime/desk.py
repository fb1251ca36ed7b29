"""The runtime with no sockets: what it sends is written down, and time is a number."""

import functools

from strandwall.runtime.datagrams import Datagrams
from strandwall.runtime.deployment import deploy
from strandwall.runtime.engine import Engine
from strandwall.runtime.judge import Ends
from strandwall.runtime.settings import Settings
from strandwall.runtime.stores.memory import MemoryStore
from strandwall.runtime.streams import Stream


@functools.cache
def _deployed(monitors, secrets):
    return deploy(monitors, Settings(), secrets)


class Link:
    def __init__(self, desk, transport, number):
        self.desk, self.passed, self.ended, self.closed = desk, {True: b"", False: b""}, [], False
        ends = Ends(transport, ("127.0.0.1", 40_000 + number), ("127.0.0.1", 9), 1)
        self.channel = (Stream if transport == "tcp" else Datagrams)(desk.engine, ends, self)

    def receive(self, from_client, data):
        """Whether `data` went on, whole and at once."""
        before = self.passed[from_client]
        self.channel.receive(from_client, data, self.desk.now)
        return self.passed[from_client] == before + data

    def send(self, to_client, data):
        self.passed[not to_client] += data

    def end(self, to_client):
        self.ended.append(to_client)

    def close(self):
        self.closed = True

    def dropped(self, event):
        assert event in self.desk.events


class Desk:
    def __init__(self, *monitors, transport="tcp", secrets=None, **settings):
        self.events, self.links, self.now, self.transport = [], {}, 1000.0, transport
        chosen = Settings(**settings)
        store = MemoryStore(chosen.limits.entries)
        self.engine = Engine(_deployed(tuple(map(str, monitors)), secrets), chosen, store, self.events.append)

    def link(self, number=0):
        if number not in self.links:
            self.links[number] = Link(self, self.transport, number)
        return self.links[number]

    def play(self, messages):
        """How many messages pass before the first that does not."""
        for count, sent in enumerate(messages):
            if not self.link(sent.link).receive(sent.from_client, sent.data):
                return count
        return len(messages)

    def wait(self, seconds):
        self.now += seconds
        self.engine.tick(self.now)
        for link in self.links.values():
            if self.transport == "tcp":
                link.channel.wake(self.now)

    @property
    def seen(self):
        return [e["alert"]["signature"] if "alert" in e else e["anomaly"]["event"] for e in self.events]
