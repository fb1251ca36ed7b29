"""A monitor on trial: honest runs, then each attack without the monitor and with it."""

from __future__ import annotations

import functools
import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from ..codec import Failure, Malformed
from ..compiler.compilation import Compiled, compile_file, load
from ..compiler.verdicts import Defence
from ..narration.model import DEFAULT_CODEC, MonitorFile
from ..narration.source import InputError
from ..runtime.events import one_line
from .casting import Actor, attack_cast, honest_casts
from .mitmdump import ProxyFailed
from .participants import Refused
from .pipes import Cut
from .plays import Tap, play_attack, play_honestly
from .stage import Stage, Wiring

_CODEC_SETTING = re.compile(r"^([^#%\n]*\bcodec\s*:\s*)[^\s;#%]+", re.MULTILINE)


class Outcome(NamedTuple):
    word: Literal["succeeded", "dropped", "failed"]
    detail: str = ""


class Trial(NamedTuple):
    name: str
    closed: bool
    """Whether it was run with `monitor_peers=closed`."""
    unprotected: Outcome
    protected: Outcome


class Results(NamedTuple):
    honest: Outcome
    attacks: Sequence[Trial]


def _deaf(*_: object) -> None:
    pass


def simulate(file: MonitorFile, runs: int = 1, closed: bool | None = None, tap: Tap = _deaf) -> Results:
    """With `closed` left open, closed mode is used for the attacks that need it.

    `tap` hears the honest runs and the unprotected attacks. A monitor for a real protocol is run over the
    default codec, since only that one can write messages.
    """
    narrations = compile_file(file)
    with tempfile.TemporaryDirectory(prefix="strandwall-") as scratch:
        monitor = Path(scratch, re.sub(r"[^\w-]", "_", file.name[:100], flags=re.ASCII) + ".anb")
        monitor.write_text(_CODEC_SETTING.sub(rf"\g<1>{DEFAULT_CODEC}", file.text), encoding="utf-8")
        if file.protocols[0].wire.codec != DEFAULT_CODEC:
            narrations = compile_file(load(monitor))
        attacks = [(compiled, defence) for compiled in narrations for defence in compiled.defences]
        needs = {d: d.verdict == "blocked-if-closed" if closed is None else closed for _, d in attacks}
        honest = Outcome("succeeded")
        trials: dict[Defence, Trial] = {}
        for mode in sorted(set(needs.values()) or {bool(closed)}):
            chosen = [(compiled, defence) for compiled, defence in attacks if needs[defence] == mode]
            try:
                outcome, tried = _session(
                    monitor, narrations, chosen, runs, mode, tap, _deaf if trials else tap
                )
            except ProxyFailed as error:
                raise _not_started(file, monitor, str(error)) from None
            honest, trials = outcome if honest.word == "succeeded" else honest, trials | tried
    return Results(honest, [trials[defence] for _, defence in attacks])


def _session(
    monitor: Path,
    narrations: Sequence[Compiled],
    attacks: Sequence[tuple[Compiled, Defence]],
    runs: int,
    closed: bool,
    attack_tap: Tap,
    honest_tap: Tap,
) -> tuple[Outcome, dict[Defence, Trial]]:
    honest_runs = [honest_casts(compiled, runs) for compiled in narrations]
    casts = {defence: attack_cast(compiled, defence.definition.attack) for compiled, defence in attacks}
    actors: list[Actor] = [actor for each in honest_runs for cast in each[:2] for actor in cast.values()]
    folder = Path(tempfile.mkdtemp(dir=monitor.parent))
    stage = Stage(folder, monitor, [*actors, *(actor for cast in casts.values() for actor in cast)], closed)
    with stage.proxy:
        honest, trials = Outcome("succeeded"), {}
        for each in honest_runs:
            if honest.word == "succeeded":
                honest = _attempt(stage, True, functools.partial(play_honestly, casts=each, tap=honest_tap))
        for defence, cast in casts.items():
            play = functools.partial(play_attack, attack=defence.definition.attack, cast=cast)
            unprotected = _attempt(stage, False, functools.partial(play, tap=attack_tap))
            protected = _attempt(stage, True, functools.partial(play, tap=_deaf))
            trials[defence] = Trial(defence.narration.name, closed, unprotected, protected)
    return honest, trials


def _attempt(stage: Stage, protected: bool, play: Callable[[Wiring], None]) -> Outcome:
    before = len(stage.proxy.events())
    with stage.wiring(protected) as wiring:
        try:
            play(wiring)
        except (Cut, OSError):
            events = [event for event in stage.proxy.events()[before:] if event["event_type"] != "stats"]
            return (
                Outcome("dropped", one_line(events[0]))
                if events
                else Outcome("failed", "a connection was lost")
            )
        except (Refused, Malformed) as error:
            return Outcome("failed", str(error))
        except Failure:
            return Outcome(
                "failed", "real cryptography cannot build a message, as when a key is of the wrong kind"
            )
    return Outcome("succeeded")


def _not_started(file: MonitorFile, copy: Path, log: str) -> InputError:
    """The proxy was given a copy of the file, which has the same lines."""
    original = file.protocols[0].place.file
    found = re.search(rf"strandwall: {re.escape(str(copy))}(:\d+)?: (.*)", log)
    if found:
        return InputError(original + (found[1] or ""), found[2])
    return InputError(original, f"mitmdump did not start: {' '.join(log.splitlines()[-3:])}")
