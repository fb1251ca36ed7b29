"""Whether anybody would miss the hooks that our layers skip."""

from __future__ import annotations

from functools import cached_property

from mitmproxy import ctx

_FLOW_HOOKS = [f"{kind}_{event}" for kind in ("tcp", "udp") for event in ("start", "message", "end", "error")]
_CONNECTION_HOOKS = [
    "client_connected",
    "client_disconnected",
    "server_connect",
    "server_connected",
    "server_disconnected",
    "next_layer",
]


class Watchers:
    @cached_property
    def of_flows(self) -> bool:
        """A dump is written, flows are shown, or another addon wants them."""
        options = ctx.options
        shown = getattr(options, "flow_detail", 0) >= 2 or ctx.master.addons.get("view") is not None
        return bool(getattr(options, "save_stream_file", None)) or shown or _wanted(_FLOW_HOOKS)

    @property
    def of_connections(self) -> bool:
        return (
            self.of_flows
            or _wanted(_CONNECTION_HOOKS)
            or bool(ctx.options.ignore_hosts or ctx.options.allow_hosts)
        )

    def forget(self) -> None:
        """Options or addons may have changed."""
        vars(self).pop("of_flows", None)


def is_familiar(addon: object) -> bool:
    """Whether it is one of mitmproxy's addons or of ours."""
    return type(addon).__module__.startswith(("mitmproxy.", "strandwall."))


def _wanted(hooks: list[str]) -> bool:
    others = [addon for addon in ctx.master.addons.lookup.values() if not is_familiar(addon)]
    return any(callable(getattr(addon, hook, None)) for addon in others for hook in hooks)
