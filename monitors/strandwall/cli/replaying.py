"""What `strandwall replay` does and prints."""

from __future__ import annotations

import gc
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..narration.source import InputError
from ..replay.judging import Offline
from ..replay.openings import Openings
from ..replay.places import address, where
from ..replay.playback import Playback, in_time_order
from ..replay.tally import Tally
from ..report.findings import Findings
from ..runtime.deployment import Deployment
from ..runtime.events import Event, subject, timestamp
from ..runtime.settings import Settings
from .arguments import guard_inputs, print_json, say, write_file
from .console import Console

_COLOURS = {"alert": "red", "anomaly": "yellow", "dropped": "red", "rejected": "red"}


class Replay:
    def __init__(
        self, captures: Sequence[str], join: bool, deployment: Deployment, settings: Settings, as_json: bool
    ) -> None:
        self._captures, self._deployment, self._settings, self._json = captures, deployment, settings, as_json
        self._recordings = [in_time_order(captures)] if join else [[name] for name in captures]
        self._tally = Tally()
        self.console = Console(self._tally)
        self._read = 0

    def judge(self, report: Path | None) -> bool:
        """Whether there was an alert."""
        guard_inputs(report, [*self._deployment.files, *map(Path, filter(os.path.exists, self._captures))])
        if report and not os.path.isdir(report.parent):
            raise InputError(str(report), "cannot be written: there is no such folder.")
        tally, findings = self._tally, Findings()
        monitors = {monitor.name: monitor.choice.path for monitor in self._deployment.monitors}
        tally.messages.update(dict.fromkeys(monitors, 0))
        try:
            for playback in self._playbacks(bodies=False):

                def sink(event: Event, playback: Playback = playback) -> None:
                    findings.add(playback.locate(event))
                    self._show(event, subject(event), event["strandwall"]["test"], event["event_type"])

                playback.play(Offline(self._deployment, self._settings, tally, sink))
        except KeyboardInterrupt:
            # This is how the watching of a pipe ends.
            self._conclude(monitors, findings, report)
            raise
        if self._read:
            self._conclude(monitors, findings, report)
        return tally.alerts > 0

    def send(self, to: str, monitored_only: bool, timeout: float, paced: bool, tls: bool) -> bool:
        """Whether something was dropped or rejected."""
        from ..replay.sending import Sender, read_target
        from ..replay.turns import Script

        target, openings = read_target(to), Openings(self._deployment, self._settings)
        outcomes = Counter(dict.fromkeys(("answered", "rejected", "dropped", "unanswered"), 0))
        for playback in self._playbacks(bodies=True):
            script = Script(openings)
            playback.play(script)
            turns = script.turns(monitored_only)
            if not tls and any(turn.flow.secure for turn in turns):
                self.console.warning(
                    "requests that were recorded over TLS are sent in the clear, without --tls."
                )
            if broken := len({turn.flow for turn in turns if turn.flow.broken}):
                self.console.warning(f"connections with a gap are sent only as far as it: {broken}.")
            for turn, outcome, detail, received in Sender(target, openings, timeout, tls).send(turns, paced):
                outcomes[outcome] += 1
                ends = turn.flow.ends
                event = {
                    "timestamp": timestamp(turn.time),
                    "event_type": "resent",
                    **dict(
                        zip(
                            ("src_ip", "src_port", "dest_ip", "dest_port"),
                            (*ends.client, *ends.server),
                            strict=True,
                        )
                    ),
                    "proto": ends.transport.upper(),
                    "resent": {
                        "outcome": outcome,
                        "detail": detail,
                        "sent": len(turn.data),
                        "received": received,
                    },
                    "strandwall": playback.place(turn.packets),
                }
                self._show(event, f"{outcome} ({detail})", "", outcome)
        if self._read and self._json:
            stats = {"packets": self._tally.packets, "entries": self._tally.entries, "sent": outcomes.total()}
            print_json({"event_type": "stats", "stats": stats | outcomes})
        elif self._read:
            counts = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items())
            say(f"Sent {_counted(outcomes.total(), 'message')} to {address(*target)}: {counts}.", bold=True)
        return outcomes["dropped"] + outcomes["rejected"] > 0

    def _playbacks(self, bodies: bool) -> Iterator[Playback]:
        ports = {monitor.choice.port for monitor in self._deployment.monitors}
        # Judging leaves hardly any cycles, and the collector would walk every open flow again and again.
        gc.set_threshold(500_000, 5, 5)
        for names in self._recordings:
            playback = Playback(names, self._tally, self.console, ports, bodies)
            yield playback
            self._read += playback.read
        self.console.clear()

    def _show(self, event: Event, title: str, test: str, kind: str) -> None:
        self.console.clear()
        if self._json:
            return print_json(event)
        details = event["strandwall"]
        say(f"{_place(details)}: {title}, {event['proto']} {_ends(event)}", fg=_COLOURS.get(kind))
        if test:
            step = f", {details['role']}'s message {details['step']}" if "role" in details else ""
            say(f"  {event['timestamp'][:23].replace('T', ' ')} UTC{step}: {test}")
        for run in details.get("flows", ()):
            say(f"  compared with {_place(run, details)}, {_ends(run)}")

    def _conclude(self, monitors: dict[str, Path], findings: Findings, report: Path | None) -> None:
        self._summarise()
        if report:
            from ..report.pages import replay_page

            write_file(
                report, replay_page(self._captures, monitors, findings, self._tally, self.console.warnings)
            )

    def _summarise(self) -> None:
        tally = self._tally
        self.console.clear()
        if self._json:
            return print_json({"event_type": "stats", "stats": tally.stats()})
        read = [_counted(tally.packets, "packet")] if tally.packets or not tally.entries else []
        read += [_counted(tally.entries, "entry")] if tally.entries else []
        found = f"{_counted(tally.alerts, 'alert')}, {_counted(tally.anomalies, 'anomaly')}"
        say(f"{' and '.join(read)}: {found}.", bold=True)
        messages = ", ".join(f"{name} {count:,}" for name, count in tally.messages.items() if count)
        say(f"Messages read: {messages or 'none, by ' + ', '.join(tally.messages)}.")
        if unjudged := tally.unjudged():
            say("Not judged:")
        for count, words in unjudged:
            say(f"{count:>10,}  {words}")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun[:-1] + 'ies' if noun.endswith('y') else noun + 's'}"


def _place(details: Event, beside: Event | None = None) -> str:
    capture = None if beside and beside.get("capture") == details.get("capture") else details.get("capture")
    return ", ".join(filter(None, (capture, where(details))))


def _ends(flow: Event) -> str:
    return f"{address(flow['src_ip'], flow['src_port'])} -> {address(flow['dest_ip'], flow['dest_port'])}"
