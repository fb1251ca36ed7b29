"""One connection to Redis, on which `redis.lua` is run."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import ssl
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from ...narration.source import printable
from . import StoreFailed
from .redis_address import Address

MOST_REDIRECTIONS = 3

_SCRIPT = files(__package__).joinpath("redis.lua").read_bytes()
_SCRIPT_NAME = hashlib.sha1(_SCRIPT, usedforsecurity=False).hexdigest()
_LASTING = (exceptions.AuthenticationError, exceptions.NoPermissionError, exceptions.InvalidResponse)
_LASTING_SIGNS = ("CERTIFICATE", "WRONG_VERSION", "DB index", "SELECT is not", "WRONGTYPE", "can't run")


class Hung(StoreFailed):
    """There was no answer in time."""


class Refused(StoreFailed):
    """It answers, but is out of memory or read-only. So a batch that writes nothing may still succeed."""


class Misconfigured(StoreFailed):
    """It will not come right by waiting."""


class Session:
    def __init__(self, address: Address) -> None:
        self._address = address
        self._client: Any = None

    async def run(self, keys: Sequence[bytes], arguments: Sequence[bytes | int], seconds: float) -> Any:
        """After a failure, the next call starts again from the address, which may lead elsewhere by then."""
        name = f"Redis at {self._address.name}"
        try:
            async with asyncio.timeout(seconds):
                return await self._follow((len(keys), *keys, *arguments))
        except TimeoutError:
            failure: StoreFailed = Hung(f"{name} gave no answer in {self._address.timeout:g} s")
        except Exception as error:
            # Some versions of redis-py leave out why TLS failed.
            cause = error.__context__ if isinstance(error.__context__, ssl.SSLError) else error
            text = str(cause).partition(" script: ")[0].rstrip(".") or type(error).__name__
            if password := self._address.arguments["password"]:
                text = text.replace(password, "***")
            failure = _kind(cause)(printable(f"{name}: {text}"))
        await self.close()
        raise failure

    async def _follow(self, arguments: Sequence[bytes | int]) -> Any:
        """On a cluster, one node has all our keys, and the others say which."""
        self._client = self._client or self._connect()
        for _ in range(MOST_REDIRECTIONS):
            try:
                return await self._evaluate(arguments)
            except exceptions.ResponseError as error:
                if not isinstance(error, exceptions.MovedError) and not str(error).startswith("MOVED "):
                    raise
                host, _colon, port = str(error).split()[-1].rpartition(":")
                await self.close()
                self._client = self._connect(port=int(port), **({"host": host} if host else {}))
        return await self._evaluate(arguments)

    async def _evaluate(self, arguments: Sequence[bytes | int]) -> Any:
        try:
            return await self._client.execute_command("EVALSHA", _SCRIPT_NAME, *arguments)
        except exceptions.NoScriptError:
            return await self._client.execute_command("EVAL", _SCRIPT, *arguments)

    def _connect(self, **elsewhere: Any) -> Any:
        """redis-py must not send a batch again by itself: the first copy may have been run."""
        arguments = self._address.arguments | elsewhere
        once = Retry(NoBackoff(), 0)
        return Redis(**arguments, socket_timeout=None, socket_connect_timeout=None, protocol=2, retry=once)

    async def evicts(self) -> bool:
        """Whether the server is known to push keys out when it is short of memory."""
        with contextlib.suppress(exceptions.RedisError, OSError, KeyError):
            async with asyncio.timeout(self._address.timeout):
                memory = await self._client.info("memory")
                return bool(memory["maxmemory"] and memory["maxmemory_policy"] != "noeviction")
        return False

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            # A hung server does not answer TLS's farewell either.
            with contextlib.suppress(exceptions.RedisError, OSError):
                async with asyncio.timeout(0.05):
                    await client.aclose()


def _kind(error: Exception) -> type[StoreFailed]:
    if isinstance(error, _LASTING) or any(sign in str(error) for sign in _LASTING_SIGNS):
        return Misconfigured
    return Refused if isinstance(error, exceptions.ResponseError) else StoreFailed
