"""Protocol executions: narrations in which every honest strand follows its role's frame."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..algebra.terms import Name, Term, Var, subterms
from ..narration.model import AGENT, Line, Narration, Participant
from ..narration.source import InputError, Place
from .coins import Ciphertexts, erase, made_by
from .frames import Rejected, evaluation, missing_part
from .inference import infer
from .intruder import Intruder, constants, partner_knowledge
from .partners import Cast, settle
from .roles import Implementation, Role


@dataclass(frozen=True, eq=False, slots=True)
class Strand:
    participant: Participant
    role: Role
    binding: Mapping[Term, Term]
    """Values for the role's parameters, fresh variables and coins."""
    values: dict[Term, Term | None]
    """The term at each position of the role's frame that the strand reaches."""


class Move(NamedTuple):
    """One strand sends or receives."""

    strand: Strand
    height: int
    """How many messages the strand has exchanged after it."""
    step: int
    sends: bool
    term: Term
    place: Place
    recipe: Term | None = None
    """How the intruder builds it, from `Execution.given` and what was sent at `heard(index)`."""


@dataclass(frozen=True, eq=False, slots=True)
class Execution:
    strands: tuple[Strand, ...]
    moves: tuple[Move, ...]
    given: Mapping[Term, Term]
    """What the intruder starts with or invents, by position."""
    agents: tuple[Term, ...]

    def reached(self, upto: int) -> dict[Strand, int]:
        """Each strand's latest step, once the move at index `upto` is made."""
        return {move.strand: move.step for move in self.moves[: upto + 1]}


def heard(index: int) -> Term:
    return Var(f"h{index}")


def cast(implementation: Implementation, narration: Narration) -> Cast:
    lines: dict[Participant, list[Line]] = defaultdict(list)
    for line in narration.lines:
        lines[line.participant].append(line)
    roles, errors = {}, []
    for who, own in lines.items():
        try:
            roles[who] = infer(implementation, own, narration.roles.get(who))
        except InputError as error:
            errors.append(error)
    if errors:
        raise min(errors, key=lambda error: error.place)
    return settle(implementation, narration, roles)


def attack_execution(implementation: Implementation, narration: Narration) -> Execution:
    """Check that the honest strands follow their frames and that the intruder can build all that it sends."""
    theory = implementation.protocol.theory
    strands = _strands(implementation, narration)
    agents = _agents(implementation, narration, strands.values())
    written = [line.term for line in narration.lines]
    intruder = Intruder(implementation, agents, written)
    for strand in strands.values():
        for term in partner_knowledge(implementation, strand.binding):
            intruder.give(term)
    ciphertexts = Ciphertexts(theory, implementation.randomised)
    makers = _makers(implementation, narration, strands, agents)
    taken = constants(implementation) | set(makers)
    moves: list[Move] = []
    for line in narration.lines:
        names = [part for part in subterms(line.term) if isinstance(part, Name) and part not in taken]
        taken.update(names)
        if line.sends:
            move = _advance(implementation, strands[line.participant], moves, line, None)
            intruder.knowledge.learn(heard(len(moves)), move.term)
        else:
            for name in names:
                intruder.invent(name, written)
            term = ciphertexts.label(line.marked or line.term, intruder.knowledge, intruder.new_coins)
            if (recipe := intruder.knowledge.recipe(term)) is None:
                missing = missing_part(intruder.knowledge, term)
                maker = f", which {makers[missing]} makes" if missing in makers else ""
                cause = f"the intruder cannot build {line.term}: it does not know {missing}{maker}."
                raise InputError(
                    line.place, f"this is no execution of {implementation.protocol.name}: {cause}"
                )
            move = _advance(implementation, strands[line.participant], moves, line, term)._replace(
                recipe=recipe
            )
        ciphertexts.note(move.term)
        moves.append(move)
    return Execution(tuple(strands.values()), tuple(moves), intruder.given, agents)


def honest_execution(implementation: Implementation, narration: Narration) -> Execution:
    """A written normal run, in which each message sent is the next one received."""
    strands = _strands(implementation, narration)
    moves: list[Move] = []
    for line in narration.lines:
        received = None if line.sends else moves[-1].term
        moves.append(_advance(implementation, strands[line.participant], moves, line, received))
    return Execution(
        tuple(strands.values()), tuple(moves), {}, _agents(implementation, narration, strands.values())
    )


def _strands(implementation: Implementation, narration: Narration) -> dict[Participant, Strand]:
    strands = {}
    for who, (role, found) in cast(implementation, narration).items():
        binding = found | {coins: made_by(coins, who) for coins in role.coins}
        given = {
            event.position: implementation.protocol.theory.substitute(event.term, binding)
            for event in role.initial
        }
        strands[who] = Strand(who, role, binding, dict(given))
    return strands


def _agents(
    implementation: Implementation, narration: Narration, strands: Iterable[Strand]
) -> tuple[Term, ...]:
    sort = implementation.protocol.signature.sort
    agents: list[Term] = [
        Name(name) for line in narration.lines for name in (line.participant.agent, line.peer) if name
    ]
    agents += [
        value for strand in strands for variable, value in strand.binding.items() if sort(variable) == AGENT
    ]
    # An agent that a role learns from a message is no parameter, so look at where it stands.
    for strand in strands:
        lines = [line for line in narration.lines if line.participant == strand.participant]
        pending = [(event.term, line.term) for event, line in zip(strand.role.messages, lines, strict=False)]
        while pending:
            pattern, term = pending.pop()
            if sort(pattern) == AGENT and isinstance(term, Name) and sort(term) is None:
                agents.append(term)
            elif pattern.head == term.head:
                pending += zip(pattern.args, term.args, strict=False)
    private = constants(implementation)
    return tuple(agent for agent in dict.fromkeys(agents) if agent not in private or sort(agent) == AGENT)


def _makers(
    implementation: Implementation,
    narration: Narration,
    strands: Mapping[Participant, Strand],
    agents: Sequence[Term],
) -> dict[Term, Participant]:
    """Who makes each fresh value. It must be new: no other strand's, no agent and no constant."""
    makers: dict[Term, Participant] = {}
    used = constants(implementation).union(agents)
    for who, strand in strands.items():
        for variable in strand.role.fresh:
            value = strand.binding[variable]
            if value in makers or value in used:
                lines = [line for line in narration.lines if line.participant == who]
                place = next(
                    (line.place for line in lines if line.sends and value in subterms(line.term)), None
                )
                owner = f"made by {makers[value]}" if value in makers else "not new"
                raise InputError(
                    place or lines[0].place,
                    f"this is no execution of {implementation.protocol.name}: {who} makes a fresh "
                    f"{variable}, but {value} is {owner}."
                    f" Write another value, such as {variable}(2).",
                )
            makers[value] = who
    return makers


def _advance(
    implementation: Implementation, strand: Strand, moves: Sequence[Move], line: Line, received: Term | None
) -> Move:
    """Run the strand's frame one message further, now with coins."""
    theory, role = implementation.protocol.theory, strand.role
    own = [move for move in moves if move.strand is strand]
    given = [strand.values[event.position] for event in role.initial]
    inputs = [*given, *(move.term for move in own if not move.sends), received]
    try:
        *_, event = evaluation(theory, role.frame[: len(given) + len(own) + 1], filter(None, inputs))
    except Rejected:
        event = None
    if event is None or erase(theory, event.term) is not line.term:
        raise InputError(
            line.place,
            f"this is no execution of {implementation.protocol.name}: {strand.participant} needs the very "
            "ciphertext that it saw before, and one that is made separately differs.",
        )
    strand.values[event.position] = event.term
    return Move(strand, len(own) + 1, event.step, event.sends, event.term, line.place)
