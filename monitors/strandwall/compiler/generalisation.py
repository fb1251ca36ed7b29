"""The most general attack that works in the same way as a given one.

Each honest strand starts as its role's view, with variables of its own. Where the intruder could
build a part of a message, that part stays free. Where it could only pass on what it had heard, the
part is unified with its origin. What is then still equal has to be, so a rule that rests on it also
stops the variants; a coincidence of the trace, or a field that the intruder may change, is gone.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ..algebra.knowledge import Knowledge
from ..algebra.terms import CIPHERS, EXP, Name, Term, Var, match, subterms
from ..algebra.theory import Theory
from ..algebra.unification import Undecided, unify
from ..narration.model import AGENT, INTRUDER, atom
from .executions import Execution, Move, Strand, heard
from .intruder import Intruder, constants, partner_knowledge
from .roles import Implementation
from .views import OPAQUE, view


@dataclass(frozen=True, slots=True)
class General:
    execution: Execution
    """Its variables are the intruder's to choose."""
    honest: frozenset[Term] = frozenset()
    """The variables that name an honest agent."""
    agents: frozenset[Term] = frozenset()
    literal: bool = False
    """It has the written attack's values, though the intruder might choose others."""

    def admits(self, variable: Term, term: Term) -> bool:
        if variable in self.honest:
            return term in self.honest or (
                isinstance(term, Name) and term in self.execution.agents and term is not INTRUDER
            )
        return variable not in self.agents or term in self.agents or term in self.execution.agents


def versions(implementation: Implementation, attack: Execution) -> list[General]:
    """The most general attack, if it can be shown to work, and then the literal one."""
    attack = _without_coincidences(implementation, attack)
    try:
        general = _generalise(implementation, attack)
    except Undecided:
        general = None
    return [*filter(None, [general]), General(attack, literal=True)]


def _without_coincidences(implementation: Implementation, attack: Execution) -> Execution:
    """Where the intruder gave one value of its own to two strands and need not have, each gets another."""
    taken = {value for strand in attack.strands for value in strand.binding.values()}
    taken.update(attack.agents, constants(implementation), [INTRUDER])
    own = [term for term in attack.given.values() if not term.args and term not in taken]
    for value in own:
        holders = [
            number
            for number, strand in enumerate(attack.strands)
            if value in subterms(*filter(None, strand.values.values()))
        ]
        for number in holders[1:]:
            other = _renamed(implementation, attack, attack.strands[number], value, Name(f"{value}#{number}"))
            if _as_strong(implementation, other, attack):
                attack = other
    return attack


def _renamed(
    implementation: Implementation, attack: Execution, old: Strand, value: Term, new: Term
) -> Execution:
    def rename(term: Term) -> Term:
        return implementation.protocol.theory.substitute(term, {value: new})

    strand = dataclasses.replace(old, values={at: term and rename(term) for at, term in old.values.items()})
    given: dict[Term, Term] = {
        Var(f"{at}'{new}"): rename(term) for at, term in attack.given.items() if value in subterms(term)
    }
    return Execution(
        tuple(strand if other is old else other for other in attack.strands),
        tuple(
            move._replace(strand=strand, term=rename(move.term), recipe=None) if move.strand is old else move
            for move in attack.moves
        ),
        {**attack.given, **given},
        attack.agents,
    )


def overhear(implementation: Implementation, attack: Execution) -> Iterator[tuple[Move, Knowledge]]:
    """Each move, with what the intruder knows after it."""
    knowledge = Knowledge(implementation.protocol.theory, implementation.common, attack.given.items())
    for index, move in enumerate(attack.moves):
        if move.sends:
            knowledge.learn(heard(index), move.term)
        yield move, knowledge


def _generalise(implementation: Implementation, attack: Execution) -> General | None:
    theory = implementation.protocol.theory
    sort = implementation.protocol.signature.sort
    renamings: dict[Strand, dict[Term, Term]] = {}
    patterns: dict[tuple[Strand, int], Term] = {}
    actual: dict[Term, Term] = {}
    for number, strand in enumerate(attack.strands):
        moves = [move for move in attack.moves if move.strand is strand]
        seen = view(implementation, strand.role, len(moves))
        values = _read_variables(theory, strand, seen, moves)
        if values is None:
            return None
        renaming = renamings[strand] = {}
        for variable, value in values.items():
            # Which agents are the intruder decides which keys it has, so that stays.
            fixed = variable in strand.role.fresh + strand.role.coins or (
                value is INTRUDER and sort(variable) == AGENT
            )
            renaming[variable] = value if fixed else Var(f"{variable.head}#{number}")
            actual[renaming[variable]] = value
        patterns |= {
            (strand, move.height): theory.substitute(term, renaming)
            for move, term in zip(moves, seen, strict=True)
        }
    actual = {variable: value for variable, value in actual.items() if isinstance(variable, Var)}
    terms = [patterns[move.strand, move.height] for move in attack.moves]
    forced = _force(implementation, attack, terms, actual)
    blinded, exponents = _blind(theory, terms, forced)
    for solution, free in [(blinded, exponents), (forced, [])][not exponents :]:
        free += (variable for variable in actual if variable not in forced)
        general = _instance(implementation, attack, renamings, terms, solution, free)
        if _as_strong(implementation, general.execution, attack):
            return general
    return None


def _blind(
    theory: Theory, patterns: list[Term], forced: Mapping[Term, Term]
) -> tuple[dict[Term, Term], list[Term]]:
    """Where a role raises a value that it cannot check, the intruder may have raised that value first."""
    bases = [part.args[0] for part in subterms(*patterns) if part.head == EXP and part.args]
    values = dict.fromkeys(forced[base] for base in bases if base.head[0] == OPAQUE and base in forced)
    exponents: dict[Term, Term] = {
        value: Var(f"{OPAQUE}^{number}") for number, value in enumerate(values) if isinstance(value, Name)
    }
    blinded = {
        variable: theory.apply(EXP, [value, exponents[value]])
        for variable, value in forced.items()
        if variable.head[0] == OPAQUE and value in exponents
    }
    return {**forced, **blinded}, list(exponents.values())


def _instance(
    implementation: Implementation,
    attack: Execution,
    renamings: Mapping[Strand, Mapping[Term, Term]],
    patterns: list[Term],
    forced: Mapping[Term, Term],
    free: list[Term],
) -> General:
    theory = implementation.protocol.theory
    sort = implementation.protocol.signature.sort
    strands = {}
    for strand, renaming in renamings.items():
        binding = {variable: theory.substitute(renaming[variable], forced) for variable in strand.binding}
        given = {event.position: theory.substitute(event.term, binding) for event in strand.role.initial}
        strands[strand] = Strand(strand.participant, strand.role, binding, dict(given))
    moves = []
    for move, pattern in zip(attack.moves, patterns, strict=True):
        term = theory.substitute(pattern, forced)
        strands[move.strand].values[move.strand.role.messages[move.height - 1].position] = term
        moves.append(move._replace(strand=strands[move.strand], term=term, recipe=None))
    agents = {forced.get(variable, variable) for variable in (*forced, *free) if sort(variable) == AGENT}
    agents = {
        agent for agent in agents if not agent.args and (isinstance(agent, Var) or agent in attack.agents)
    }
    everyone = [*attack.agents, *sorted(agents, key=lambda agent: agent.head)]
    intruder = Intruder(implementation, everyone, [move.term for move in moves])
    for term in (*attack.given.values(), *(variable for variable in free if _chosen(variable, moves))):
        intruder.give(term)
    for strand in strands.values():
        for term in partner_knowledge(implementation, strand.binding):
            intruder.give(term)
    general = Execution(tuple(strands.values()), tuple(moves), intruder.given, attack.agents)
    honest = {strand.binding.get(atom(strand.role.name)) for strand in general.strands}
    return General(general, frozenset(filter(None, honest)), frozenset(agents))


def _read_variables(
    theory: Theory, strand: Strand, seen: list[Term], moves: list[Move]
) -> dict[Term, Term] | None:
    values = dict(strand.binding)
    pending = [(pattern, move.term) for pattern, move in zip(seen, moves, strict=True)]
    for pattern, term in pending:
        found = match(pattern, term, values) or next(unify(theory, [(pattern, term)], values), None)
        if found is None:
            return None
        values = found
    return values if all(value.ground for value in values.values()) else None


def _chosen(variable: Term, moves: list[Move]) -> bool:
    """Whether the intruder is the first to use it."""
    first = next((move for move in moves if variable in subterms(move.term)), None)
    return first is not None and not first.sends


def _force(
    implementation: Implementation, attack: Execution, patterns: list[Term], actual: Mapping[Term, Term]
) -> dict[Term, Term]:
    """Unify what the intruder could only pass on with its origin, until nothing changes."""
    theory = implementation.protocol.theory
    forced: dict[Term, Term] = {}
    size = -1
    while size < len(forced):
        size = len(forced)
        origins: dict[Term, Term] = {}
        for (move, knowledge), pattern in zip(overhear(implementation, attack), patterns, strict=True):
            if move.sends:
                for part in subterms(theory.substitute(pattern, forced)):
                    if not isinstance(part, Var):
                        origins.setdefault(theory.substitute(part, actual), part)
                continue
            pending = [pattern]
            while pending:
                part = theory.substitute(pending.pop(), forced)
                term = theory.substitute(part, actual)
                if isinstance(part, Var) or part.ground:
                    continue
                if part.head != EXP and not theory.interprets(part) and _can_remake(knowledge, term):
                    pending += part.args
                    continue
                for origin in (origins.get(term, term), term):
                    fitting = (
                        solution
                        for solution in unify(theory, [(part, origin)], forced)
                        if all(
                            theory.substitute(new, actual) is actual.get(old) for old, new in solution.items()
                        )
                    )
                    if (solution := next(fitting, None)) is not None:
                        forced = solution
                        break
    return forced


def _can_remake(knowledge: Knowledge, term: Term) -> bool:
    """With coins of its own, if `term` is a ciphertext."""
    parts = term.args[:2] if term.head in CIPHERS else term.args
    return knowledge.public.allows(term) and all(map(knowledge.recipe, parts))


def _as_strong(implementation: Implementation, general: Execution, attack: Execution) -> bool:
    """The intruder can build every message, and learns each fresh value and key that it did before."""
    *_, (_, before) = overhear(implementation, attack)
    after = before
    for move, after in overhear(implementation, general):
        if not move.sends and after.recipe(move.term) is None:
            return False
    theory = implementation.protocol.theory
    for old, new in zip(attack.strands, general.strands, strict=True):
        height = sum(move.strand is old for move in attack.moves)
        knowledge = implementation.knowledge(old.role, height)
        for term in (*old.role.fresh, *(goal.term for goal in implementation.protocol.goals)):
            if recipe := knowledge.recipe(term):
                was, now = theory.evaluate(recipe, old.values), theory.evaluate(recipe, new.values)
                if was and before.recipe(was) and not (now and after.recipe(now)):
                    return False
    return True
