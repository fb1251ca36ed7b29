"""The secrets file. No error quotes a value."""

from __future__ import annotations

import base64
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..narration.source import InputError, Place, read_text
from .settings import Network, read_network

_FORMS = 'write "text", or one of {hex = "..."}, {base64 = "..."}, {file = "..."} and {env = "..."}'


class Table(NamedTuple):
    """The secrets of one monitor, for some clients at some listeners."""

    monitor: str
    port: int | None
    clients: Sequence[Network]
    values: Mapping[str, bytes]
    files: Sequence[Path] = ()


def read_secrets(path: Path) -> list[Table]:
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        cause = re.sub(r" \(at .*| ['\"(].*", "", str(error))
        hint = 'Keys and values need straight quotes, as in "key(A,B)" = "text".'
        raise InputError(
            Place(str(path), int(line[1]) if line else 0), f"this is not TOML: {cause}. {hint}"
        ) from None
    tables = []
    for monitor, found in document.items():
        for table in found if isinstance(found, list) else [found]:
            if not isinstance(table, dict):
                raise InputError(str(path), f"{monitor} stands outside any table. Put it under [MONITOR].")
            tables.append(_table(path, monitor, dict(table)))
    return tables


def _table(path: Path, monitor: str, table: dict[str, Any]) -> Table:
    place = f"{path}: [{monitor}]"
    port, clients = table.pop("port", None), table.pop("clients", [])
    clients = [clients] if isinstance(clients, str) else clients
    if port is not None and (type(port) is not int or not 0 < port < 65_536):
        raise InputError(place, "port must be a number from 1 to 65535.")
    if not isinstance(clients, list) or not all(isinstance(client, str) for client in clients):
        raise InputError(place, 'clients must be a list of networks, as in ["192.0.2.0/24"].')
    files: list[Path] = []
    values = {key: _value(f'{place} "{key}"', value, path.parent, files) for key, value in table.items()}
    return Table(monitor, port, [read_network(client, place) for client in clients], values, files)


def _value(place: str, written: Any, folder: Path, files: list[Path]) -> bytes:
    try:
        match written:
            case str(text):
                value = text.encode()
            case {"hex": str(text)} if len(written) == 1:
                value = bytes.fromhex(text)
            case {"base64": str(text)} if len(written) == 1:
                value = base64.b64decode("".join(text.split()), validate=True)
            case {"file": str(name)} if len(written) == 1:
                files.append(folder / os.path.expanduser(name))
                value = files[-1].read_bytes()
            case {"env": str(name)} if len(written) == 1:
                value = os.fsencode(os.environ[name])
            case _:
                raise InputError(place, f"{_FORMS}.")
    except ValueError:
        raise InputError(place, f"this is not valid {next(iter(written))}.") from None
    except OSError as error:
        raise InputError(place, f"{error.filename} cannot be read: {error.strerror}.") from None
    except KeyError as error:
        raise InputError(place, f"the environment has no variable {error}.") from None
    if not value:
        raise InputError(place, "the value is empty.")
    return value
