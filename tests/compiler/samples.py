"""Small monitors, and short ways to compile them."""

from strandwall.compiler.compilation import compile_file
from strandwall.compiler.wording import sentence
from strandwall.narration.reader import read_monitor

NSPK = """\
Protocol: NSPK
Types: Agent A, B; Number NA, NB; Function pk
Knowledge: A: A, B, pk, inv(pk(A)); B: A, B, pk, inv(pk(B))
Actions:
  A -> B: {A, NA}pk(B)
  B -> A: {NA, NB}pk(A)
  A -> B: {NB}pk(B)
"""

LOWE = """\
Attack lowe:
  a    -> i:    {a, NA}pk(i)
  i(a) -> b:    {a, NA}pk(b)
  b    -> i(a): {NA, NB}pk(a)
  i    -> a:    {NA, NB}pk(a)
  a    -> i:    {NB}pk(i)
  i(a) -> b:    {NB}pk(b)
"""

LOWE_BY_OFMC = """\
Open-Source Fixedpoint Model-Checker version 2024
INPUT:
   nspk.AnB
SUMMARY:
  ATTACK_FOUND
GOAL:
  secrets
ATTACK TRACE:
(x7,1) -> i: {x7,NA(1)}_(pk(i))
i -> (x8,1): {x7,NA(1)}_(pk(x8))
(x8,1) -> i: {NA(1),NB(2)}_(pk(x7))
i -> (x7,1): {NA(1),NB(2)}_(pk(x7))
(x7,1) -> i: {NB(2)}_(pk(i))
i can produce secret NB(2)
"""


def shared_key(actions, rest="", knowledge=""):
    """A and B hold k(A, B), and can apply h and pk."""
    known = f"A, B, k(A, B), h, pk, g{', ' * bool(knowledge)}{knowledge}"
    return (
        "Protocol: P\nTypes: Agent A, B; Number N, M, NA, NB, X, Y, g; Function k, h, pk\n"
        f"Knowledge: A: {known}, inv(pk(A)); B: {known}, inv(pk(B))\nActions:\n{actions}\n{rest}\n"
    )


def compiled(text):
    (only,) = compile_file(read_monitor(text, "m.anb", "m"))
    return only


def outcome(text):
    """The verdict on the only attack, and where it is dropped."""
    (defence,) = compiled(text).defences
    return defence.verdict, *(defence.dropped_at or ())


def rules(text):
    narration = compiled(text)
    return [sentence(narration.monitor, rule) for defence in narration.defences for rule in defence.rules]
