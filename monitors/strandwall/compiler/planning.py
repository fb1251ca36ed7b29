"""The proxy's own frames: the prudent construction, run on the wire and the secrets that it is given."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator

from ..algebra.knowledge import Knowledge, Public
from ..algebra.refinement import show_test
from ..algebra.terms import FST, PAIR, SND, Name, Term, Var, subterms, variables
from ..narration.source import InputError
from .compilation import Compiled
from .monitors import Entry, long_term, message
from .plans import Check, Plan, RulePlan, StepPlan
from .roles import Role
from .rules import Rule, Vouch
from .wording import sentence


def secret_position(term: Term) -> Term:
    return Var(f"[{term}]")


def plan(
    compiled: Compiled, roles: Collection[str], secrets: Collection[Term], computes: Callable[[str], bool]
) -> Plan:
    """For `roles`, given the values of `secrets` and a codec that `computes` some functions."""
    monitor, protocol = compiled.monitor, compiled.protocol
    interpreted = {rule.left.head for rule in protocol.theory.equations} | protocol.signature.arities.keys()

    def missing(*recipes: Term) -> str | None:
        heads = (part.head for part in subterms(*recipes) if part.args)
        return next(
            (h for h in heads if h not in (PAIR, FST, SND) and h not in interpreted and not computes(h)), None
        )

    watched = [compiled.implementation.roles[name] for name in monitor.entries if name in roles]
    held = [
        term
        for term in secrets
        if any(compiled.implementation.knowledge(role, 0).recipe(term) for role in watched)
    ]
    rules: dict[Rule | Vouch, RulePlan] = {}
    for defence in compiled.defences:
        enforced: list[Rule | Vouch] = [*defence.rules, *defence.vouches]
        for rule in enforced:
            tests = rule.agree if isinstance(rule, Vouch) else rule.equal + rule.differ
            if function := missing(*(field.recipe for test in tests for field in test)):
                codec = protocol.wire.codec
                cause = f"this attack's rule needs {function}, which the codec {codec} cannot compute."
                raise InputError(defence.narration.place, cause)
            rules.setdefault(rule, RulePlan(defence.narration.name, rule, sentence(monitor, rule)))
    return Plan(
        narration=protocol.name,
        from_client=tuple(protocol.client_of(action) == action.sender for action in protocol.actions),
        spans_links=len(protocol.knowledge) > 2,
        roles={role.name: tuple(_steps(compiled, role, held, missing)) for role in watched},
        rules=tuple(rules.values()),
        equations=protocol.theory.equations,
        window=protocol.wire.window,
        severity=protocol.wire.severity,
    )


def _steps(
    compiled: Compiled, role: Role, secrets: Collection[Term], missing: Callable[..., str | None]
) -> Iterator[StepPlan]:
    protocol, public = compiled.protocol, compiled.monitor.public
    # The proxy refuses nothing that the role itself would have no means to question.
    own = Public(public.functions & role.public.functions, public.names & role.public.names)
    given = [(secret_position(term), term) for term in secrets]
    frame, everything = Knowledge(protocol.theory, own, given), Knowledge(protocol.theory, public, given)
    names = dict(given)
    latest: dict[frozenset[str], int] = {}
    for event in role.messages:
        position, action = message(event.step), protocol.actions[event.step - 1]
        names[position] = Name(f"message {event.step}")
        everything.learn(position, event.term)
        tests = frame.learn(position, event.term)
        checks = tuple(Check(test, show_test(test, names)) for test in tests if not missing(*test))
        shares = []
        for entry in compiled.monitor.entries[role.name]:
            if entry.step == event.step and entry.position is not position:
                recipe = everything.recipe(entry.term)
                if recipe is None or missing(recipe):
                    raise _unshared(compiled, role, entry, secrets, missing(recipe) if recipe else None)
                shares.append((entry.position, recipe))
        link = frozenset((action.sender, action.receiver))
        yield StepPlan(event.step, position, checks, tuple(shares), latest.get(link, 0))
        latest[link] = event.step


def _unshared(
    compiled: Compiled, role: Role, entry: Entry, secrets: Collection[Term], function: str | None
) -> InputError:
    protocol = compiled.protocol
    log = [(message(event.step), event.term) for event in role.messages if event.step <= entry.step]
    keys = {
        secret_position(term): term
        for term in (*long_term(compiled.implementation, role), *protocol.knowledge[role.name])
    }
    recipe = Knowledge(protocol.theory, compiled.monitor.public, [*log, *keys.items()]).recipe(entry.term)
    if function:
        cause = f"which needs {function}, and the codec {protocol.wire.codec} cannot compute that"
    elif recipe is None:
        cause = "which the proxy cannot compute from the wire and long-term keys. Share something else"
    else:
        needed = [str(keys[used]) for used in variables(recipe) if used in keys and keys[used] not in secrets]
        cause = f"which needs {' and '.join(needed)}. Add that to the file that monitor_secrets names"
    return InputError(protocol.share_places[role.name], f"{role.name} shares {entry.term}, {cause}.")
