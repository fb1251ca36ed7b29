"""From a monitor file's text to the plans for one listener."""

from __future__ import annotations

import functools
from collections.abc import Sequence

from ..algebra.terms import INV, PAIR, Term
from ..codec import SecretKind
from ..narration.model import AGENT
from ..narration.reader import read_monitor
from ..narration.resolution import resolve
from ..narration.source import InputError, Place
from ..narration.syntax import parse
from .codecs import find_codec
from .compilation import Compiled, compile_file
from .monitors import long_term
from .planning import plan, secret_position
from .plans import Prepared, Secret
from .roles import Implementation, public_keys


@functools.lru_cache(8)
def _compiled(text: str, file: str) -> list[Compiled]:
    return compile_file(read_monitor(text, file, ""))


def prepare(text: str, file: str, roles: Sequence[str], keys: Sequence[str], secrets_file: str) -> Prepared:
    """`roles` are those that the listener names, if any, and `keys` the terms in its table of secrets."""
    narrations = _compiled(text, file)
    wire = narrations[0].protocol.wire
    codec = find_codec(wire.codec, wire.place or file)
    monitored = list(dict.fromkeys(role for compiled in narrations for role in compiled.monitor.entries))
    for role in roles:
        if role not in monitored:
            raise InputError(
                file, f"{role} is no monitored role. Those are: {', '.join(monitored) or 'none'}."
            )
    plans, secrets = [], {}
    for compiled in narrations:
        terms = []
        for key in keys:
            if (term := _secret_term(compiled.implementation, key, secrets_file)) is not None:
                terms.append(term)
                secrets[key] = Secret(key, secret_position(term), secret_kind(compiled.implementation, term))
        plans.append(plan(compiled, roles or monitored, terms, lambda name: codec.function(name) is not None))
    for key in keys:
        if key not in secrets:
            known = {
                f'"{term}"': None
                for compiled in narrations
                for role in compiled.implementation.roles.values()
                for term in long_term(compiled.implementation, role)
                if compiled.implementation.common.names.isdisjoint([term.head])
            }
            raise InputError(
                secrets_file, f'no role of {file} knows "{key}". It can take {", ".join(known)}.'
            )
    verdicts: dict[str, str] = {
        defence.narration.name: defence.verdict for compiled in narrations for defence in compiled.defences
    }
    return Prepared(wire.codec, tuple(plans), tuple(secrets.values()), verdicts)


def _secret_term(implementation: Implementation, key: str, file: str) -> Term | None:
    try:
        term = resolve(implementation.protocol.signature, parse(key, "term", Place(file)), Place(file))
    except InputError as error:
        raise InputError(file, f'"{key}" is no term: {error.cause}') from None
    roles = implementation.roles.values()
    known = any(term not in role.fresh and implementation.knowledge(role, 0).recipe(term) for role in roles)
    return term if known else None


def secret_kind(implementation: Implementation, term: Term) -> SecretKind:
    if term.head == INV:
        return "private_key"
    if term.head in implementation.key_functions or term in public_keys(implementation.protocol):
        return "public_key"
    if implementation.protocol.signature.sort(term) == AGENT:
        return "name"
    built_in = term.head in (PAIR, "exp", "xor") or not term.head[0].isalnum()
    return "term" if built_in or term.head in implementation.protocol.signature.arities else "bytes"
