"""Which monitors stand at which listeners, loaded and ready."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..codec import Codec, HttpCodec, Malformed, Transport
from ..compiler.codecs import AnyCodec, find_codec
from ..compiler.plans import Prepared
from ..compiler.rules import Vouch
from ..narration.catalogue import locate, shipped
from ..narration.source import InputError, read_text
from .plan_cache import prepared
from .programs import Program
from .secrets import Table, read_secrets
from .settings import Network, Settings, within

AUTO = "auto"

_CHOICE = re.compile(r"(.+?)(?::(\w+))?(?:@([0-9]{1,9}))?", re.DOTALL)
_RECOGNISES_NOTHING = vars(Codec)["recognise"].__func__
_CODEC_SETTING = re.compile(r"^[^#%\n]*\bcodec\s*:", re.MULTILINE)


class Choice(NamedTuple):
    """One value of the `monitor` option."""

    path: Path
    port: int | None
    named: bool


@dataclass(eq=False)
class Deployed:
    name: str
    codec: AnyCodec
    choice: Choice
    roles: Sequence[str]
    verdicts: dict[str, str]
    windows: Sequence[float]
    variants: list[tuple[int | None, Sequence[Network], list[Program]]] = field(default_factory=list)
    """For each table of secrets: its port, its clients, and the programs that have its keys."""
    keyed: bool = False

    @property
    def transports(self) -> Sequence[Transport]:
        return self.codec.transports if issubclass(self.codec, Codec) else ("tcp",)

    def programs(self, port: int | None, client: str) -> list[Program]:
        for only, clients, programs in self.variants:
            if only in (None, port) and (not clients or within(client, clients)):
                return programs
        raise AssertionError("the last table is for everybody")


class Deployment(NamedTuple):
    monitors: Sequence[Deployed]
    files: Sequence[Path]
    """All that it was read from."""

    def at(self, port: int | None, transport: Transport) -> list[Deployed]:
        """A monitor that is named takes the place of the same one under `auto`."""
        here = [m for m in self.monitors if m.choice.port in (None, port) and transport in m.transports]
        return [
            m for m in here if m.choice.named or not any(o.choice.named and o.name == m.name for o in here)
        ]


def deploy(
    monitors: Iterable[str], settings: Settings, secrets: Path | None = None, cache: Path | None = None
) -> Deployment:
    """`monitors` are values of the `monitor` option. With none, it is `auto`."""
    tables = read_secrets(secrets) if secrets else []
    deployed = []
    for choice, roles in _choices(list(monitors) or [AUTO]).items():
        monitor = _load(
            choice, roles, [t for t in tables if t.monitor == choice.path.stem], settings, secrets, cache
        )
        if choice.named or issubclass(monitor.codec, HttpCodec) or recognises(monitor.codec):
            deployed.append(monitor)
    _check(deployed, settings, tables, secrets)
    files = [m.choice.path for m in deployed] + [file for table in tables for file in table.files]
    return Deployment(deployed, list(dict.fromkeys([*files, *filter(None, [secrets])])))


def recognises(codec: type[Codec]) -> bool:
    return getattr(codec.recognise, "__func__", None) is not _RECOGNISES_NOTHING


def _choices(texts: Sequence[str]) -> dict[Choice, list[str]]:
    choices: dict[Choice, list[str | None]] = {}
    for text in texts:
        written = _CHOICE.fullmatch(text)
        if written is None:
            raise InputError(
                "monitor", "the value is empty. Write auto, or NAME_OR_PATH[:ROLE][@LISTEN_PORT]."
            )
        name, role, number = (text, None, None) if os.path.isfile(text) else written.groups()
        port = int(number) if number else None
        if port is not None and not 0 < port < 65_536:
            raise InputError(f"monitor={text}", "a port is a number from 1 to 65535.")
        if name != AUTO:
            choices.setdefault(Choice(locate(name), port, True), []).append(role)
        elif role:
            raise InputError(f"monitor={text}", "auto takes no role.")
        else:
            # A monitor that names no codec is for study, not for a real protocol.
            real = (path for path in shipped().values() if _CODEC_SETTING.search(read_text(path)))
            choices |= {Choice(path, port, False): [None] for path in real}
    return {
        choice: [] if None in roles else sorted(set(filter(None, roles))) for choice, roles in choices.items()
    }


def _load(
    choice: Choice,
    roles: list[str],
    tables: list[Table],
    settings: Settings,
    secrets: Path | None,
    cache: Path | None,
) -> Deployed:
    name, text = choice.path.stem, read_text(choice.path)
    tables = [table for table in tables if choice.port is None or table.port in (None, choice.port)]
    tables.sort(key=lambda table: (not table.clients, table.port is None))
    if not any(not table.clients and table.port in (None, choice.port) for table in tables):
        tables.append(Table(name, None, (), {}))
    plans = [
        prepared(cache, text, str(choice.path), roles, list(table.values), str(secrets)) for table in tables
    ]
    first = plans[0]
    if (
        settings.closed
        and not roles
        and any(isinstance(r.rule, Vouch) for plan in first.plans for r in plan.rules)
    ):
        raise InputError(
            "monitor_peers=closed",
            f"only a listener that names a role can vouch. Give {name} one listener for each role, as in "
            f"monitor={name}:ROLE@PORT.",
        )
    windows = [settings.windows.get(name, plan.window) for plan in first.plans if plan.rules]
    monitor = Deployed(
        name, find_codec(first.codec, str(choice.path)), choice, roles, first.verdicts, windows
    )
    for table, plan in zip(tables, plans, strict=True):
        monitor.variants.append(
            (table.port, table.clients, _programs(monitor, plan, table, settings, secrets))
        )
        monitor.keyed = monitor.keyed or bool(table.values)
    return monitor


def _programs(
    monitor: Deployed, plans: Prepared, table: Table, settings: Settings, file: Path | None
) -> list[Program]:
    values = {}
    for key, position, kind in plans.secrets:
        try:
            values[position] = monitor.codec.secret(table.values[key], kind)
        except Malformed as error:
            raise InputError(f'{file}: [{monitor.name}] "{key}"', f"{error}.") from None
    window = settings.windows.get(monitor.name)
    programs = [
        Program(monitor.name, plan, monitor.codec, values, window, settings.closed) for plan in plans.plans
    ]
    busy = [program for program in programs if program.busy]
    return programs if getattr(monitor.codec, "universal", False) or not busy else busy


def _check(
    monitors: Sequence[Deployed], settings: Settings, tables: Sequence[Table], secrets: Path | None
) -> None:
    """A name that matches nothing is a mistake, and would leave something unprotected in silence."""
    by_name: dict[str, Deployed] = {}
    for monitor in monitors:
        other = by_name.setdefault(monitor.name, monitor)
        if (
            not os.path.samefile(other.choice.path, monitor.choice.path)
            and monitor.choice.named == other.choice.named
        ):
            raise InputError(
                str(monitor.choice.path), f"{other.choice.path} has the same name. Rename one of them."
            )
    active = ", ".join(by_name)
    for option, names in (
        ("monitor_window", settings.windows),
        ("monitor_rule", [override.monitor for override in settings.overrides]),
        (str(secrets), [table.monitor for table in tables if table.monitor not in shipped()]),
    ):
        for name in names:
            if name not in by_name:
                raise InputError(option, f"{name} is no monitor that is on. Those are {active}.")
    for override in settings.overrides:
        attacks = by_name[override.monitor].verdicts
        if override.attack not in attacks:
            cause = (
                f"{override.monitor} has no attack {override.attack}. It has {', '.join(attacks) or 'none'}."
            )
            raise InputError("monitor_rule", cause)
