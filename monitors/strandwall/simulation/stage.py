"""One mitmdump, with a listener in front of each monitored role and one that has no monitor."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..narration.model import Action
from .casting import Actor, Post
from .mitmdump import Mitmdump, free_port
from .pipes import Pipe, open_pipe


class Stage:
    def __init__(self, folder: Path, monitor: Path, actors: Iterable[Actor], closed: bool) -> None:
        posts: list[Post | None] = [None, *dict.fromkeys(filter(None, (actor.post for actor in actors)))]
        self._ports = {post: free_port() for post in posts}
        options, tables = (
            ["monitor_store=memory", f"monitor_peers={'closed' if closed else 'open'}", "flow_detail=0"],
            [],
        )
        for post, port in self._ports.items():
            if post is not None:
                role, secrets = post
                options.append(f"monitor={monitor}:{role}@{port}")
                entries = "".join(
                    f'{json.dumps(key)} = {{hex = "{value.hex()}"}}\n' for key, value in secrets
                )
                tables += [
                    f"[[{json.dumps(monitor.stem, ensure_ascii=False)}]]\nport = {port}\n{entries}"
                ] * bool(secrets)
        if tables:
            (folder / "secrets.toml").write_text("\n".join(tables), encoding="utf-8")
            options.append(f"monitor_secrets={folder / 'secrets.toml'}")
        guarded = len(posts) > 1
        ports = list(self._ports.values())
        self.proxy = Mitmdump(
            folder, ["socks5"] * len(posts), options if guarded else (), ports=ports, addon=guarded
        )

    @contextlib.contextmanager
    def wiring(self, protected: bool) -> Iterator[Wiring]:
        wiring = Wiring(self._ports if protected else {None: self._ports[None]})
        try:
            yield wiring
        finally:
            for pipe in wiring.pipes.values():
                pipe.close()


class Wiring:
    """The connections of one play. Each is opened when it is first used."""

    def __init__(self, ports: dict[Post | None, int]) -> None:
        self._ports = ports
        self._listeners: dict[Actor, int] = {}
        self.pipes: dict[object, Pipe] = {}

    def pipe(self, actor: Actor, action: Action, lane: object) -> Pipe:
        """The one on which `actor` takes part in `action`. Actors with one listener may share a `lane`."""
        if actor not in self._listeners:
            self._listeners[actor] = self._ports.get(actor.post, self._ports[None])
        protocol, role, port = actor.compiled.protocol, actor.role.name, self._listeners[actor]
        key = (lane, port, role, frozenset((action.sender, action.receiver)))
        if key not in self.pipes:
            self.pipes[key] = open_pipe(port, protocol.name, protocol.client_of(action) == role)
        return self.pipes[key]
