"""Logs written as text."""

from strandwall.algebra.knowledge import Public
from strandwall.algebra.terms import INV, Name
from strandwall.narration.resolution import functions_in, resolve, signature_of
from strandwall.narration.source import Place
from strandwall.narration.syntax import parse

HERE = Place("test")
SYMMETRIC = ["fst(pair(X,Y)) = X", "snd(pair(X,Y)) = Y", "dec(enc(X,Y),Y) = X"]
ASYMMETRIC = [*SYMMETRIC, "adec(aenc(X,pk(Y)),Y) = X"]


class System:
    """A deduction system. Names are secret unless `public`, and functions are public unless `private`."""

    def __init__(self, equations=(), public="", private="", functions="h,pk"):
        sides = [parse(text, "equation", HERE).children[::2] for text in equations]
        self.signature = signature_of([(*pair, HERE) for pair in sides], {}, set())
        self.theory = self.signature.theory
        named = functions_in(*(side for pair in sides for side in pair)) | set(functions.split(","))
        self.public = Public(
            frozenset(named - {INV, *private.split(",")}), frozenset(public.split(",")) - {""}
        )

    def term(self, text):
        return resolve(self.signature, parse(text, "term", HERE), HERE, Name)

    def log(self, text):
        return [self.term(part) for part in text.split(";") if part.strip()]

    def ask(self, question, *logs):
        return question(self.theory, self.public, *map(self.log, logs))
