"""A protocol's goals as claims: what one run believes, and from when. They arise as they do in OFMC."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..algebra.terms import AENC, INV, PAIR, SENC, SIGN, App, Term, subterms, tuple_of, variables
from ..narration.channels import PSEUDONYM
from ..narration.model import Authentication, Goal, Secrecy, atom
from ..narration.source import InputError
from .world import Script, World


class Witness(NamedTuple):
    """From `height` on, a run of `role` stands for `term`."""

    role: str
    height: int
    term: Term


class Claim(NamedTuple):
    """Its terms are over the variables of `role`'s patterns."""

    goal: Goal
    role: str
    height: int
    partners: tuple[tuple[Term, bool], ...]
    """The claim is made only if these are honest. Each is a name, or else a pseudonym."""
    leak: tuple[Term, ...] = ()
    """The claim is false if the intruder learns all of these."""
    agreed: Term | None = None
    witness: Witness | None = None
    """The claim is false if no such run stands for `agreed`."""
    replay: int = 0
    """If not 0, the claim is false if two runs accept `agreed` and fewer than this many stand for it."""


def claims_of(world: World) -> Iterator[Claim]:
    for goal in world.protocol.goals:
        claims = list(_secrecy(world, goal) if isinstance(goal, Secrecy) else _authentication(world, goal))
        if not claims:
            cause = f"no role of this goal knows both {goal.term} and who shares it. Add to their Knowledge."
            raise InputError(goal.place, cause)
        yield from claims


def in_words(goal: Goal) -> str:
    def name(role: str) -> str:
        return f"[{role}]" if role in goal.pseudonymous else role

    if isinstance(goal, Secrecy) and goal.channel:
        return f"{' ->* '.join(map(name, goal.between))}: {goal.term}"
    if isinstance(goal, Secrecy):
        between = ", ".join(map(name, goal.between))
        return f"{goal.term} {'guessable ' * goal.guessable}secret between {between}"
    verb = "authenticates" if goal.strong else "weakly authenticates"
    return f"{name(goal.verifier)} {verb} {name(goal.prover)} on {goal.term}"


def _identity(goal: Goal, role: str) -> Term:
    return App(PSEUDONYM, (atom(role),)) if role in goal.pseudonymous else atom(role)


def _partners(goal: Goal, script: Script, roles: Sequence[str], height: int) -> list[tuple[Term, bool]]:
    """Those of `roles` whom the run can name."""
    seen = ((script.sees(_identity(goal, role), height), role in goal.pseudonymous) for role in roles)
    return [(term, hidden) for term, hidden in seen if term is not None]


def _end(script: Script) -> int:
    """After its last input nothing can stop a run from finishing."""
    return max((height for height, event in enumerate(script.role.messages, 1) if not event.sends), default=1)


def _first(script: Script, term: Term) -> int | None:
    """The height at which a run first has `term`. It makes a fresh value when it first sends it."""
    events = script.role.messages
    fresh = set(variables(term)).intersection(script.role.fresh)
    for height, event in enumerate(events, 1):
        fresh -= set(variables(event.term))
        if not fresh and script.sees(term, height) is not None:
            return height
    return None


def _secrecy(world: World, goal: Secrecy) -> Iterator[Claim]:
    whole = tuple_of([goal.term, *(_identity(goal, role) for role in goal.between)])
    for role in goal.between[:1] if goal.channel else goal.between:
        script = world.scripts[role]
        if (first := _first(script, whole)) is None:
            continue
        height = first if goal.channel or goal.guessable else max(first, _end(script))
        secret = script.sees(goal.term, height)
        assert secret is not None
        yield Claim(goal, role, height, tuple(_partners(goal, script, goal.between, height)), (secret,))
        if goal.guessable:
            yield from _guesses(world, goal, script, first)


def _guesses(world: World, goal: Secrecy, script: Script, first: int) -> Iterator[Claim]:
    """The intruder can test a guess if it has a term, and all else that it takes to rebuild or open it."""
    theory, public = world.protocol.theory, world.implementation.common

    def rebuild(term: Term, secret: Term) -> list[tuple[Term, ...]]:
        if term is secret:
            return [()]
        if not term.args or term.head == INV or not public.allows(term):
            return []
        ways = itertools.product(*([(arg,), *rebuild(arg, secret)] for arg in term.args))
        return [tuple(itertools.chain(*way)) for way in itertools.islice(ways, 1, None)]

    found = set()
    for sent, event in enumerate(script.role.messages, 1):
        height = max(sent, first)
        secret = script.sees(goal.term, height)
        assert secret is not None
        partners = tuple(_partners(goal, script, goal.between, height))
        for term in subterms(script.views[height][sent - 1]) if event.sends else ():
            if term.head == PAIR or term is secret or term in found:
                continue
            found.add(term)
            ways = rebuild(term, secret)
            if term.head in (SENC, AENC, SIGN):
                key = term.args[1]
                ways += rebuild(key if term.head == SENC else theory.apply(INV, [key]), secret)
            for way in ways:
                yield Claim(goal, script.role.name, height, partners, (term, *way))


def _authentication(world: World, goal: Authentication) -> Iterator[Claim]:
    verifier, prover = world.scripts[goal.verifier], world.scripts[goal.prover]
    items = [goal.term, _identity(goal, goal.prover)]
    # A prover that never learns whom it talks to can agree only on the rest.
    if _first(prover, _identity(goal, goal.verifier)):
        items.append(_identity(goal, goal.verifier))
    for script, item in itertools.product((verifier, prover), items):
        if _first(script, item) is None:
            cause = f"{script.role.name} never has {item}, so it cannot agree on it. Change the goal."
            raise InputError(goal.place, cause)
    whole = tuple_of(items)
    height, since = max(_end(verifier), _first(verifier, whole) or 0), _first(prover, whole) or 0
    stood_for = prover.sees(whole, since)
    assert stood_for is not None
    claim = Claim(
        goal,
        goal.verifier,
        height,
        tuple(_partners(goal, verifier, [goal.prover], height)),
        agreed=verifier.sees(whole, height),
        witness=Witness(goal.prover, since, stood_for),
    )
    yield claim
    if goal.strong:
        # Honest runs may repeat a given value, so then each acceptance may have a witness of its own.
        made = {value for role in world.implementation.roles.values() for value in role.fresh}
        yield claim._replace(replay=2 if made.isdisjoint(variables(goal.term)) else len(world.runs) + 1)
