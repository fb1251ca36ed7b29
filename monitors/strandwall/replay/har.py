"""HAR files. Only an entry's time and its request must be there."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from ..codec import Headers
from ..narration.source import InputError
from ..runtime.judge import Ends
from .sources import CutOff, Source
from .tally import Skip, Tally
from .traffic import Request

CLIENT = ("127.0.0.1", 0)
"""HAR does not name the client. This is what mitmproxy puts in its place."""

_ENTRIES = re.compile(r'(?<!\\)"entries"\s*:\s*\[\s*')
_SEPARATOR = re.compile(r"\s*,?\s*")


def is_json(head: bytes) -> bool:
    return _text(head).lstrip().startswith("{")


def _text(data: bytes) -> str:
    return data.decode(json.detect_encoding(data), "replace")


def requests(source: Source, tally: Tally) -> Iterator[Request | None]:
    """One for each entry. They are parsed one by one, so that a file that is cut off gives those before."""
    parts, cut = [], None
    try:
        while part := source.read1(2**20):
            parts.append(part)
    except CutOff as error:
        cut = error
    text = _text(b"".join(parts))
    del parts
    start = _ENTRIES.search(text)
    if start is None:
        cause = 'is JSON, but no HAR file: it has no "entries". Export HAR, or the capture itself as pcapng.'
        raise InputError(source.name, cause)
    at, decoder = start.end(), json.JSONDecoder(strict=False)
    while not text.startswith("]", at):
        try:
            entry, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            line = getattr(error, "lineno", None) or text.count("\n", 0, at) + 1
            raise cut or CutOff(f"its JSON breaks off at line {line}") from None
        separator = _SEPARATOR.match(text, at)
        at = separator.end() if separator else at
        yield _sent(entry, tally)


def _sent(entry: Any, tally: Tally) -> Request | None:
    try:
        if not entry.get("_fromCache"):
            return _request(entry)
        tally.skipped[Skip.CACHED] += 1
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        tally.skipped[Skip.BAD_ENTRY] += 1
    return None


def _request(entry: Any) -> Request:
    request, response = entry["request"], entry.get("response") or {}
    url, started = urlsplit(request["url"]), datetime.fromisoformat(entry["startedDateTime"])
    secure = url.scheme in ("https", "wss")
    port = url.port or (443 if secure else 80)
    posted = request.get("postData") or {}
    body = _bytes(posted.get("text") or "")
    return Request(
        time=(started if started.tzinfo else started.replace(tzinfo=UTC)).timestamp(),
        ends=Ends("tcp", CLIENT, (str(entry.get("serverIPAddress") or url.hostname).strip("[]"), port), port),
        method=_bytes(request["method"]),
        target=_bytes((url.path or "/") + (f"?{url.query}" if url.query else "")),
        headers=_headers(request),
        authority=_bytes(url.netloc.rpartition("@")[2]),
        body=base64.b64decode(body) if posted.get("encoding") == "base64" else body,
        secure=secure,
        status=int(response.get("status") or 0) or None,
        response_headers=_headers(response),
    )


def _headers(message: Any) -> Headers:
    fields = message.get("headers") or ()
    pairs = ((field["name"], field.get("value")) if isinstance(field, dict) else field for field in fields)
    return [(_bytes(name), _bytes(str(value or ""))) for name, value in pairs]


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
