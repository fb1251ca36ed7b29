"""Fresh keys and nonces: a real value for each ground term."""

from __future__ import annotations

import functools
import hmac
import os
from collections.abc import Callable, Iterable
from typing import Any

from ..algebra.terms import INV, Name, Term, fold
from ..codec import Failure, Primitives, Value
from ..compiler.codecs import find_codec
from ..compiler.roles import Implementation, keys_in
from ..narration.model import DEFAULT_CODEC
from ..runtime.closures import Evaluator

_NONCE = 16


def carrier() -> Any:
    """The codec that carries any narration. Unlike others, it can also encode."""
    return find_codec(DEFAULT_CODEC, DEFAULT_CODEC)


class World:
    """`agents` get readable names. A name that `terms` use as a public key gets a key pair."""

    def __init__(self, implementation: Implementation, agents: Iterable[Term], terms: Iterable[Term]) -> None:
        self._implementation, self._codec = implementation, carrier()
        self._seed = os.urandom(32)
        self._agents, self._keys = set(agents), keys_in(*terms)
        self._private: dict[Value, Value] = {}
        self._values: dict[Term, Value] = {}
        members = {"function": staticmethod(functools.cache(self._function)), "universal": True}
        primitives: type[Primitives] = type("Keyed", (Primitives,), members)
        self.evaluator = Evaluator(primitives, implementation.protocol.theory.equations, {})

    def value(self, term: Term) -> Value:
        return fold(term, self._value, self._values)

    def _value(self, term: Term, args: list[Value]) -> Value:
        if args:
            return self.evaluator.function(term.head)(*args)
        if not isinstance(term, Name) or self._implementation.common.allows(term):
            return term.head
        if term in self._keys:
            return self._key_pair(term.head)
        secret = self._secret(term.head)
        # No two worlds share an agent, so what one leaves in a proxy's store means nothing in the next.
        return f"{term.head}-{secret[:3].hex()}" if term in self._agents else secret[:_NONCE]

    def _function(self, name: str) -> Callable[..., Value]:
        if name == INV:
            return self._inverse
        if name in self._implementation.key_functions:
            return functools.partial(self._key_pair, name)
        if name[0].isalpha() and name not in {"xor", "exp", *self._implementation.common.functions}:
            return functools.partial(self._secret, name)
        function: Callable[..., Value] = self._codec.function(name)
        return function

    def _secret(self, name: str, *args: Value) -> bytes:
        return hmac.digest(self._seed, self._codec.function("label")(name, *args), "sha256")

    def _key_pair(self, name: str, *args: Value) -> Value:
        private = self._codec.secret(self._secret(name, *args), "private_key")
        public: Value = self._codec.function("{}public")(private)
        self._private[public] = private
        return public

    def _inverse(self, *public: Value) -> Value:
        if len(public) != 1 or public[0] not in self._private:
            raise Failure
        return self._private[public[0]]
