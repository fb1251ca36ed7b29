"""Scyther's keys and functions, as AnB writes them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..algebra.terms import AENC, EXP, INV, NO_COINS, PAIR, SENC, SIGN, App, Name, Term, Var, fold, subterms
from .naming import Names
from .scyther import APPLIED, SEALED, Output, Script


class Reading(NamedTuple):
    """Where AnB has no exact counterpart of Scyther's meaning, the choices that an attack may depend on."""

    invertible: bool = False
    """A public function that is no hash can be undone. It is then encryption with a public name."""
    unchecked: bool = False
    """A role does not check a ticket, even where it could."""


class Conventions:
    def __init__(self, output: Output, script: Script, names: Names, reading: Reading) -> None:
        self._names, self._public = names, output.public
        self._private: dict[Term, Term] = {}
        for one, other in output.inverses:
            secret, public = (other, one) if one in output.public else (one, other)
            if secret not in output.public and secret is not public:
                self._private[secret] = public
        terms = [event.term for events in script.roles.values() for event in events if event.term]
        parts = list(subterms(*terms))
        self._hashes = {
            public for secret, public in self._private.items() if secret.head.startswith("_unhash")
        }
        self._functions = {
            part.args[1] for part in parts if part.head == APPLIED and part.args
        } | self._hashes
        self._functions |= {
            part.args[1]
            for part in parts
            if part.head == SEALED and part.args and part.args[1] in output.public
        } - set(self._private.values())
        self._invertible = self._functions & output.public - set(self._private.values())
        if not reading.invertible:
            self._invertible = set()
        self._symmetric = set(_symmetric(output))
        self._spelt: dict[Term, str] = {}
        self.functions: dict[str, bool] = {}
        """Each function met so far, and whether it is public."""
        self.constants: dict[Term, bool] = {}
        """The same for constants."""
        self.pair_keys: list[Term] = []

    def translate(self, term: Term, leaf: Callable[[Term], Term | None]) -> Term:
        """`leaf` gives the value of each leaf that is no constant of the protocol."""

        def value(old: Term, new: Term | None) -> Term:
            return new or leaf(old) or self.constant(old)

        def step(old: Term, args: list[Term | None]) -> Term | None:
            if not args:
                return None
            body, key = value(old.args[0], args[0]), old.args[1]
            if old.head != PAIR and key in self._functions - self._invertible:
                return self._apply(key, body)
            second = value(key, args[1])
            if old.head == PAIR:
                return App(PAIR, (body, second))
            if second.head == INV:
                return App(SIGN, (body, second))
            return App(AENC if self._is_public_key(second) else SENC, (body, second, NO_COINS))

        return value(term, fold(term, step))

    def constant(self, leaf: Term) -> Term:
        if leaf in self._private:
            return App(INV, (self.constant(self._private[leaf]),))
        constant = Name(self._spell(leaf))
        self.constants[constant] = leaf in self._public
        return constant

    def knows(self, leaf: Term) -> bool:
        return leaf in self._spelt or leaf in self._private

    def _is_public_key(self, key: Term) -> bool:
        """A variable that holds a public key is one, too."""
        spelt = {self._spelt.get(public) for public in self._private.values() if public not in self._hashes}
        return key.head in spelt

    def _spell(self, leaf: Term) -> str:
        if leaf not in self._spelt:
            self._spelt[leaf] = self._names.constant(leaf.head)
        return self._spelt[leaf]

    def _apply(self, function: Term, body: Term) -> Term:
        if function in self._private:
            return App(INV, (self._apply(self._private[function], body),))
        name = self._spell(function)
        self.functions[name] = function in self._public
        if function not in self._symmetric or body.head != PAIR:
            return App(name, (body,))
        # Exponents commute, so this is one key whichever agent comes first.
        key: Term = Name(self._spell(Name("g")))
        self.constants[key] = True
        for agent in body.args:
            key = App(EXP, (key, App(name, (agent,))))
        self.pair_keys.append(key)
        return key


def _symmetric(output: Output) -> Iterator[Term]:
    """Scyther's idiom for k(A,B) = k(B,A): a helper role that turns {T}k(A,B) into {T}k(B,A)."""
    for script in output.scripts.values():
        for events in script.roles.values():
            if script.name.startswith("@") and [event.kind for event in events] == ["recv", "send"]:
                received, sent = (event.term for event in events)
                match sent:
                    case App("{}", (Var() as body, App("()", (App(",", (one, two)), function)))) if received:
                        swapped = App(APPLIED, (App(PAIR, (two, one)), function))
                        if App(SEALED, (body, swapped)) in subterms(received):
                            yield function
