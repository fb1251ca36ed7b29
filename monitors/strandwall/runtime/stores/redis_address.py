"""A Redis URL. No error quotes it, since it may hold a password."""

from __future__ import annotations

import os
import re
import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from ...narration.source import InputError

PORT = 6379
TIMEOUT = 1.0

_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_OPTIONS = ("db", "password", "prefix", "timeout", "username")
_TLS_OPTIONS = (*_FILES, "ssl_cert_reqs", "ssl_check_hostname")
_SHAPE = (
    "write redis://[[USER]:PASSWORD@]HOST[:PORT][/DB][?NAME=VALUE&...]. "
    "In a password, write / ? # [ ] and % as %2F %3F %23 %5B %5D and %25."
)


@dataclass(frozen=True, slots=True)
class Address:
    name: str
    """Where it is, fit for the log."""
    prefix: str
    timeout: float
    arguments: dict[str, Any] = field(repr=False)
    """For redis-py's client."""


def read_address(text: str) -> Address:
    try:
        url = urlsplit(text)
        port = PORT if url.port is None else url.port
    except ValueError:
        raise _bad(_SHAPE) from None
    options = dict(parse_qsl(url.query, keep_blank_values=True))
    local, tls = url.scheme == "unix", url.scheme in ("rediss", "valkeys")
    database = options.get("db", "0" if local else url.path.strip("/") or "0")
    if url.fragment or "@" in "".join(options) or not re.fullmatch("[0-9]{1,9}", database):
        raise _bad(_SHAPE)
    arguments: dict[str, Any] = {
        "db": int(database),
        "username": options.get("username") or unquote(url.username or "") or None,
        "password": options.get("password") or unquote(url.password or "") or None,
    }
    if local and url.path and not url.hostname:
        name = arguments["unix_socket_path"] = unquote(url.path)
    elif not local and url.hostname and port:
        name = url.netloc.rpartition("@")[2]
        arguments |= {"host": url.hostname, "port": port}
    else:
        raise _bad("write unix:///PATH." if local else _SHAPE)
    if options.keys() - {*_OPTIONS, *(_TLS_OPTIONS if tls else ())}:
        raise _bad(f"after the ?, write {', '.join(_OPTIONS)} or, with rediss://, {', '.join(_TLS_OPTIONS)}.")
    prefix = options.get("prefix", "strandwall")
    if not re.fullmatch(r"[\w.:-]{1,64}", prefix, re.ASCII):
        raise _bad("a prefix is up to 64 letters, digits, dots, colons, dashes and underscores.")
    timeout = options.get("timeout", str(TIMEOUT))
    if not re.fullmatch(r"[0-9]{0,2}\.?[0-9]+", timeout) or not 0 < float(timeout) <= 60:
        raise _bad("timeout is a number of seconds, above 0 and up to 60.")
    return Address(name, prefix, float(timeout), arguments | (_tls(options) if tls else {}))


def _tls(options: dict[str, str]) -> dict[str, Any]:
    files = {name: os.path.expanduser(options[name]) for name in _FILES if name in options}
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if (option := "ssl_ca_certs") in files:
            context.load_verify_locations(files[option])
        if files.keys() - {option}:
            option = "ssl_certfile and ssl_keyfile"
            context.load_cert_chain(files.get("ssl_certfile", ""), files.get("ssl_keyfile"), password="")
    except (OSError, ValueError) as error:
        reason = (
            error.strerror if isinstance(error, OSError) and not isinstance(error, ssl.SSLError) else None
        )
        raise _bad(f"{option} cannot be used: {reason or 'write the path of unencrypted PEM'}.") from None
    if "ssl_certfile" in files:
        files.setdefault("ssl_keyfile", files["ssl_certfile"])
    verify = options.get("ssl_cert_reqs", "required").lower()
    check_name = options.get("ssl_check_hostname", "true").lower()
    if verify not in ("required", "none") or check_name not in ("true", "false"):
        raise _bad("ssl_cert_reqs is required or none, and ssl_check_hostname is true or false.")
    checks = {"ssl_cert_reqs": verify, "ssl_check_hostname": verify == "required" and check_name == "true"}
    return {"ssl": True, **files, **checks}


def _bad(cause: str) -> InputError:
    return InputError("monitor_store", cause)
