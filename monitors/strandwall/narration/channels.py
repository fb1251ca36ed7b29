"""Channel arrows and pseudonyms, written out as cryptography in the way that OFMC's traces show them."""

from __future__ import annotations

from typing import NamedTuple

from ..algebra.terms import AENC, INV, NO_COINS, PAIR, SIGN, App, Term
from .model import atom

SIGNING, ENCRYPTING, PSEUDONYM = "authChCr", "confChCr", "pseudonym"


class Peer(NamedTuple):
    role: str
    pseudonymous: bool
    line: int

    def key(self, function: str) -> Term:
        return App(PSEUDONYM if self.pseudonymous else function, (atom(self.role),))


def protect(sender: Peer, arrow: str, receiver: Peer, term: Term) -> Term:
    """`*->` signs, `->*` encrypts, and a pseudonymous sender puts its pseudonym in front."""
    if arrow.startswith("*"):
        term = App(SIGN, (term, App(INV, (sender.key(SIGNING),))))
    if arrow.endswith("*"):
        term = App(AENC, (term, receiver.key(ENCRYPTING), NO_COINS))
    return App(PAIR, (sender.key(PSEUDONYM), term)) if sender.pseudonymous else term


def keys_of(role: str, pseudonymous: bool) -> list[Term]:
    """What a role holds in a protocol that uses channels."""
    keys = [App(function, (atom(role),)) for function in (SIGNING, ENCRYPTING, PSEUDONYM)[: 2 + pseudonymous]]
    return [*keys[2:], *(App(INV, (key,)) for key in keys)]
