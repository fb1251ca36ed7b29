"""What a proxy that several tests share has reported during one of them."""

REPLAY = "replay"
EVERY_EVENT = "monitor_limit=events=100000"
"""The spellings alone are a flood, which a proxy would otherwise summarise."""


class Watch:
    def __init__(self, monitor, proxy, ports):
        self.ports = ports
        self._prefix = monitor + "/"
        self._proxy = proxy
        self._seen = len(proxy.events())

    def news(self):
        """Since the last call: the name of each attack that was blocked, or `anomaly`."""
        events = self._proxy.events()[self._seen :]
        self._seen += len(events)
        assert "Traceback" not in self._proxy.log()
        return [self._name(event) for event in events if event["event_type"] != "stats"]

    def _name(self, event):
        if event["event_type"] != "alert":
            return event["event_type"]
        assert event["alert"]["action"] == "blocked"
        return event["alert"]["signature"].removeprefix(self._prefix)
