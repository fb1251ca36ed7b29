"""Small protocols, written with the least ceremony."""

from strandwall.narration.reader import read_monitor
from strandwall.narration.writer import write_attack
from strandwall.search.hardening import harden
from strandwall.search.world import Bound


def text(actions, goals, more="", where=""):
    """A and B share the key k(A,B) and the password pw(A,B), and have key pairs."""
    both = "A, B, g, h, pk, k(A,B), pw(A,B)"
    return (
        "Protocol: P\n"
        "Types: Agent A, B; Number N, M, T, X, Y, g; Symmetric_key K; Function h, k, pk, pw\n"
        f"Knowledge: A: {both}, inv(pk(A)); B: {both}, inv(pk(B)) {where}\n"
        f"Actions: {actions}\nGoals: {goals}\n{more}\n"
    )


def read(source):
    return read_monitor(source, "p.anb", "p")


def hardened(source, search_only=False, **bound):
    return harden(read(source), Bound(**bound), 200, search_only=search_only)


def lines(narration):
    return [" ".join(line.split()) for line in write_attack(narration).splitlines()[1:]]
