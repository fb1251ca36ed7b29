"""A role's messages as patterns: what the role cannot look into is a variable.

Where the theory is AnB's own, the instances of these patterns are the executions of the role's frame.
"""

from __future__ import annotations

from ..algebra.terms import AENC, EXP, INV, PAIR, SENC, SIGN, XOR, App, Term, Var, subterms, variables
from .roles import Implementation, Role

OPAQUE = "?"
"""Starts the name of a variable that stands for any term."""


def view(implementation: Implementation, role: Role, height: int) -> list[Term]:
    """The first `height` messages, with all that `role` has been able to check by then."""
    theory = implementation.protocol.theory
    initial = implementation.knowledge(role, 0)
    known = implementation.knowledge(role, height)
    given = set(variables(*(event.term for event in role.initial)))
    numbers = {term: number for number, term in enumerate(subterms(*(event.term for event in role.messages)))}
    done: dict[Term, Term] = {}

    def seen(term: Term) -> Term:
        if term not in done:
            done[term] = term if initial.recipe(term) else shape(term)
        return done[term]

    def opaque(term: Term) -> Term:
        return Var(f"{OPAQUE}{numbers.setdefault(term, len(numbers))}")

    def shape(term: Term) -> Term:
        if isinstance(term, Var) and term not in given:
            return term
        if not term.args:
            return opaque(term)
        if term.head == INV:
            return App(INV, (seen(term.args[0]),))
        if term.head == AENC and known.recipe(private := theory.apply(INV, term.args[1:2])):
            return App(AENC, (seen(term.args[0]), theory.apply(INV, [seen(private)]), seen(term.args[2])))
        opener = {PAIR: term, SENC: term.args[-2:][0], SIGN: theory.apply(INV, term.args[-1:])}.get(term.head)
        if opener is not None and known.recipe(opener) and known.recipe(term):
            return App(term.head, tuple(map(seen, term.args)))
        recipe = known.composition(term)
        if recipe is None or (term.head == XOR and not all(map(known.recipe, term.args))):
            return opaque(term)
        if term.head == EXP:
            return theory.apply(EXP, [seen(known.value(part) or term) for part in recipe.args])
        return theory.apply(term.head, [seen(arg) for arg in term.args])

    return [seen(event.term) for event in role.messages[:height]]
