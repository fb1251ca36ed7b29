"""Which role a participant plays, and with which values.

Its messages suggest values for the role's variables. The role's prudent frame has the last word.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..algebra.refinement import show_test
from ..algebra.terms import EXP, NO_COINS, XOR, Name, Term, Var, same_symbol, subterms, variables
from ..narration.model import AGENT, Line, atom
from ..narration.source import InputError
from .coins import erase
from .frames import Rejected, evaluation
from .roles import Implementation, Role

MOST_GUESSES = 4096

Binding = dict[Term, Term]


class Misfit(NamedTuple):
    progress: int
    """The index of the line at which the role and the participant part."""
    cause: str


def infer(implementation: Implementation, lines: Sequence[Line], named: str | None) -> tuple[Role, Binding]:
    """The one role of which `lines`, all by one participant, are an execution."""
    who = lines[0].participant
    roles = implementation.roles
    # An agent that has a role's very name plays that role, if it can.
    preferred = [roles[named or who.agent]] if named or who.agent in roles else []
    misfits = []
    for group in (preferred, [] if named else [role for role in roles.values() if role not in preferred]):
        results = [(role, fit(implementation, role, lines)) for role in group]
        fits = [(role, result) for role, result in results if not isinstance(result, Misfit)]
        if len(fits) == 1:
            return fits[0]
        if fits:
            names = [role.name for role, _ in fits]
            cause = f"{who} fits the roles {' and '.join(names)}. Name one, as in '{who} as {names[0]}'."
            raise InputError(lines[0].place, cause)
        misfits += [result for _, result in results if isinstance(result, Misfit)]
    progress, cause = max(misfits, key=lambda misfit: (misfit.progress, "would" in misfit.cause))
    raise InputError(
        lines[progress].place, f"this is no execution of {implementation.protocol.name}: {cause}"
    )


def fit(implementation: Implementation, role: Role, lines: Sequence[Line]) -> Binding | Misfit:
    """Values for the role's parameters and fresh variables under which it behaves as `lines` say."""
    who = lines[0].participant
    if not isinstance(atom(role.name), Var) and role.name != who.agent:
        return Misfit(0, f"only {role.name} plays {role.name}, and no other role starts like this.")
    length = 0
    while length < min(len(lines), len(role.messages)) and lines[length].sends == role.messages[length].sends:
        length += 1
    best = Misfit(-1, "")
    for binding in itertools.islice(_guesses(implementation, role, lines[:length]), MOST_GUESSES):
        misfit = _run(implementation, role, binding, lines[:length]) or forbidden(
            implementation, role, binding
        )
        if misfit is None and length == len(lines):
            return binding
        if misfit is None:
            state = "has finished" if length == len(role.messages) else _next(role, length)
            return Misfit(length, f"{who}, as {role.name}, {state}. Another run is written ({who.agent},2).")
        best = max(best, misfit, key=lambda misfit: misfit.progress)
    return best


def is_unseen(value: Term) -> bool:
    """Whether `fit` made `value` up, since no message shows it."""
    return "#" in value.head


def _next(role: Role, height: int) -> str:
    event = role.messages[height]
    return f"must now {'send' if event.sends else 'receive'} message {event.step}"


def _guesses(implementation: Implementation, role: Role, lines: Sequence[Line]) -> Iterator[Binding]:
    protocol, who = implementation.protocol, lines[0].participant if lines else None
    votes: dict[Term, Counter[Term]] = defaultdict(Counter)
    pairs = list(zip(role.messages, lines, strict=False))
    shown = {name for event, line in pairs for name, _ in suggestions(event.term, line.term, loosely=False)}
    for event, line in pairs:
        for variable, value in suggestions(event.term, line.term):
            votes[variable][value] += 1 + line.sends
        action = protocol.actions[event.step - 1]
        if line.peer:
            # The `a` of `i(a)` yields to a name in a message, but not to a guess.
            partner = atom(action.receiver if line.sends else action.sender)
            votes[partner][Name(line.peer)] += 0 if partner in shown else 1 + votes[partner].total()
    choices = []
    for variable in role.parameters + role.fresh:
        atomic = variable in role.fresh or protocol.signature.sort(variable) == AGENT
        values = [
            value for value, _ in votes[variable].most_common() if isinstance(value, Name) or not atomic
        ]
        unseen = Name(f"{variable.head}#{who}")
        choices.append([Name(who.agent)] if who and variable.head == role.name else [*values, unseen])
    # Try the likeliest values first, by the sum of their ranks.
    for total in range(sum(len(values) - 1 for values in choices) + 1):
        for chosen in _ranked(choices, total):
            yield dict(zip(role.parameters + role.fresh, chosen, strict=True))


def _ranked(choices: Sequence[Sequence[Term]], total: int) -> Iterator[tuple[Term, ...]]:
    if not choices:
        yield from [()] if total == 0 else []
    elif total <= sum(len(values) - 1 for values in choices):
        for rank, value in enumerate(choices[0][: total + 1]):
            yield from ((value, *rest) for rest in _ranked(choices[1:], total - rank))


def suggestions(pattern: Term, term: Term, *, loosely: bool = True) -> Iterator[tuple[Term, Term]]:
    """Variables with what stands in their place and, `loosely`, with guesses where the shapes differ."""
    if isinstance(pattern, Var):
        yield pattern, term
    elif same_symbol(pattern, term) and pattern.head not in (XOR, EXP):
        for pair in zip(pattern.args, term.args, strict=True):
            yield from suggestions(*pair, loosely=loosely)
    elif loosely:
        for variable, part in itertools.product(variables(pattern), subterms(term)):
            if part.head.partition("(")[0].lower() == variable.head.lower():
                yield from [(variable, part)] * 2
            elif isinstance(part, Name) and part is not NO_COINS and pattern.head[0].isalpha():
                yield variable, part


def _run(
    implementation: Implementation, role: Role, binding: Binding, lines: Sequence[Line]
) -> Misfit | None:
    theory = implementation.protocol.theory
    values = binding | dict.fromkeys(role.coins, NO_COINS)
    given = {event.position: theory.substitute(event.term, values) for event in role.initial}
    received = [*given.values(), *(line.term for line in lines if not line.sends)]
    events = itertools.islice(evaluation(theory, role.frame, received), len(given), len(given) + len(lines))
    try:
        for index, (event, line) in enumerate(zip(events, lines, strict=True)):
            if event.term is not line.term:
                sent = f"would send {event.term} as message {event.step}, not {line.term}"
                return Misfit(index, f"{line.participant}, as {role.name}, {sent}.")
    except Rejected as error:
        index = error.index - len(given)
        expected = role.messages[index]
        names = given | {event.position: Name(f"message {event.step}") for event in role.messages}
        return Misfit(
            index,
            f"{lines[index].participant}, as {role.name}, would reject {lines[index].term}. Message "
            f"{expected.step} is {erase(theory, expected.term)}, "
            f"and it tests {show_test(error.test, names)}.",
        )
    return None


def forbidden(implementation: Implementation, role: Role, binding: Binding) -> Misfit | None:
    for left, right in implementation.protocol.distinct:
        if binding.get(left, left) is binding.get(right, right):
            both = binding.get(left, left)
            return Misfit(
                0, f"{role.name} would take {both} for both {left} and {right}, which 'where' forbids."
            )
    return None
