"""A second opinion on the search: random protocols, and all their short traces listed one by one.

It shares the compiler's views and rules with the search, and nothing else.
"""

import itertools
import random
from typing import NamedTuple

from strandwall.algebra.terms import AENC, INV, PAIR, SENC, SIGN, App, Name, Var, match, replace, variables
from strandwall.compiler.compilation import compile_file
from strandwall.compiler.intruder import insider_knowledge
from strandwall.compiler.rules import Rule
from strandwall.compiler.views import view
from strandwall.narration.model import INTRUDER, Secrecy, atom
from strandwall.narration.reader import read_monitor
from strandwall.narration.source import InputError

HONEST = (Name("a"), Name("b"))
OWN = Name("N#i")


def random_monitor(seed):
    """The first protocol from this seed that its roles can run, and whose goal they can state."""
    rng = random.Random(seed)
    while True:
        file = read_monitor(_random_text(rng), "random.anb", "random")
        try:
            (compiled,) = compile_file(file)
        except InputError:
            continue
        implementation, (goal,) = compiled.implementation, compiled.protocol.goals
        if all(
            goal.term in variables(*view(implementation, role, len(role.messages)))
            for role in map(implementation.roles.get, "AB")
        ):
            return file


def _random_text(rng):
    route = rng.choice(["AB", "ABA", "ABA", "ABAB", "ABAB", "AsB", "AsAB", "ABsB"])
    server = "s" in route
    shared = {"A": ["sk(A,s)"], "B": ["sk(B,s)"], "s": ["sk(A,s)", "sk(B,s)"]} if server else {}
    seen = []

    def term(sender, receiver, depth):
        if depth == 0 or rng.random() < 0.15:
            return rng.choice(["A", "B", "N", "N", "N", "M", "M", *seen])
        body = ", ".join(term(sender, receiver, rng.randrange(depth)) for _ in range(rng.randint(1, 3)))
        key = rng.choice(shared.get(sender, ["sk(A,B)"]))
        forms = [f"{{|{body}|}}{key}"] * 3 + [f"{{|{body}|}}M", f"h({key}, {body})", f"h({body})"]
        if not server:
            forms += [f"{{{body}}}pk({receiver})"] * 2 + [f"{{{body}}}inv(pk({sender}))"]
        made.append(rng.choice(forms))
        return made[-1]

    actions = []
    for sender, receiver in itertools.pairwise(route):
        made = []
        message = ", ".join(term(sender, receiver, 2) for _ in range(rng.choice([1, 1, 2])))
        actions.append(f"{sender} -> {receiver}: {message}")
        seen += made
    verifier, prover = rng.sample("AB", 2)
    goal = rng.choice(
        [f"{verifier} {verb} {prover} on N" for verb in ("authenticates", "weakly authenticates")]
        + ["N secret between A, B"]
    )
    knowledge = [
        f"{role}: A, B, h, " + ", ".join(shared.get(role) or ["sk(A,B)", "pk", f"inv(pk({role}))"])
        for role in dict.fromkeys(route)
    ]
    return "\n".join(
        [
            "Protocol: Random",
            "Types: Agent A, B, s; Number N, M; Function sk, pk, h",
            "Knowledge: " + "; ".join(knowledge),
            "Actions:",
            *actions,
            f"Goals: {goal}\n",
        ]
    )


class Run(NamedTuple):
    role: str
    values: frozenset
    messages: tuple


class TooMany(Exception):
    pass


class Enumeration:
    def __init__(self, compiled, rules, most_runs, most_states):
        self.monitor, self.implementation = compiled.monitor, compiled.implementation
        self.theory, (self.goal,) = compiled.protocol.theory, compiled.protocol.goals
        self.rules, self.most_runs, self.most_states = rules, most_runs, most_states
        self.roles = self.implementation.roles
        self.views = {
            (name, height): view(self.implementation, role, height)
            for name, role in self.roles.items()
            for height in range(len(role.messages) + 1)
        }
        self.agents = (*HONEST, INTRUDER)
        self.initial = {OWN, *self.agents, *insider_knowledge(self.implementation, self.agents)}

    def finds_attack(self):
        seen, pending = set(), [()]
        while pending:
            runs = pending.pop()
            known = self.analyse(runs)
            if self.broken(runs, known):
                return True
            for after in self.steps(runs, known):
                if (key := frozenset(after)) not in seen and self.passes(after):
                    seen.add(key)
                    pending.append(after)
            if len(seen) > self.most_states:
                raise TooMany
        return False

    def builds(self, term, known):
        if term in known or term.head.startswith("~i"):
            return True
        public = term.args and term.head != INV and self.implementation.common.allows(term)
        return public and all(self.builds(arg, known) for arg in term.args)

    def analyse(self, runs):
        known, size = self.initial | {message for run in runs for message in run.messages}, 0
        while size < (size := len(known)):
            for term in list(known):
                if term.head == PAIR:
                    known.update(term.args)
                elif term.head in (SENC, AENC, SIGN):
                    key = term.args[1] if term.head == SENC else self.theory.apply(INV, term.args[1:2])
                    if self.builds(key, known):
                        known.add(term.args[0])
        return known

    def steps(self, runs, known):
        for index, run in enumerate([*runs, *self.new_runs(runs)]):
            role, height = self.roles[run.role], len(run.messages)
            if height == len(role.messages):
                continue
            *earlier, pattern = self.views[run.role, height + 1]
            values = dict(run.values)
            for old, message in zip(earlier, run.messages, strict=True):
                values = values and match(old, message, values)
            if not values:
                continue
            coins = f"~i{run.role}{values['number']}"
            ways = [values] if role.messages[height].sends else self.forge(pattern, values, known, coins)
            for way in ways:
                moved = Run(run.role, frozenset(way.items()), (*run.messages, replace(pattern, way)))
                yield (*runs[:index], moved, *runs[index + 1 :])

    def new_runs(self, runs):
        for name, role in self.roles.items() if len(runs) < self.most_runs else ():
            number = sum(run.role == name for run in runs)
            made = {value: Name(f"{value.head}#{name}{number}") for value in role.fresh + role.coins}
            for agents in itertools.product(self.agents, repeat=len(role.parameters)) if number < 2 else ():
                values = dict(zip(role.parameters, agents, strict=True))
                # The two honest agents are alike, so the first run is a's.
                if values.get(atom(name), HONEST[0]) in HONEST[: 2 if runs else 1]:
                    yield Run(name, frozenset({**values, **made, "number": number}.items()), ())

    def forge(self, pattern, values, known, coins):
        if all(variable in values for variable in variables(pattern)):
            if self.builds(replace(pattern, values), known):
                yield values
        elif isinstance(pattern, Var):
            if pattern.head[0] == "~":
                pool = [Name(coins + pattern.head)]
            elif pattern.head[0] == "?":
                pool = [term for term in known if term.head not in (PAIR, "sk", INV)]
            else:
                pool = [term for term in known if self.is_number(term)]
            yield from ({**values, pattern: term} for term in pool)
        else:
            for term in known if pattern.head != PAIR else ():
                found = match(pattern, term, values)
                if found and all(self.is_number(found.get(Var(name), OWN)) for name in "NM"):
                    yield found
            if self.implementation.common.allows(pattern):
                ways = [values]
                for arg in pattern.args:
                    ways = [more for way in ways for more in self.forge(arg, way, known, coins)]
                yield from ways

    def is_number(self, term):
        return not isinstance(term, App) and term.head[:2] in ("N#", "M#")

    def logs(self, runs, part):
        for run in runs:
            steps = [event.step for event in self.roles[run.role].messages[: len(run.messages)]]
            if run.role == part.role and steps[-1] >= part.step:
                yield run, {Var(f"m{step}"): term for step, term in zip(steps, run.messages, strict=True)}

    def passes(self, runs):
        for rule in self.rules:
            sides = [list(self.logs(runs, part)) for part in rule.parts]
            if isinstance(rule, Rule):
                for chosen in itertools.product(*sides):
                    apart = rule.reflexive or len({run for run, _ in chosen}) == len(chosen)
                    if apart and rule.fires(self.theory, [log for _, log in chosen]):
                        return False
                continue
            own, partners = (
                [[self.theory.evaluate(test[side].recipe, log) for test in rule.agree] for _, log in logs]
                for side, logs in enumerate(sides)
            )
            if any(None in key or own.count(key) > partners.count(key) for key in own):
                return False
        return True

    def broken(self, runs, known):
        def beliefs(role, finished):
            for run in runs:
                values = dict(run.values)
                belief = tuple(values.get(Var(name)) for name in "ABN")
                if run.role == role and INTRUDER not in belief[:2]:
                    events = self.roles[role].messages
                    has = self.goal.term in variables(*self.views[role, len(run.messages)])
                    if has and not (finished and any(not e.sends for e in events[len(run.messages) :])):
                        yield belief

        if isinstance(self.goal, Secrecy):
            return any(value in known for role in "AB" for *_, value in beliefs(role, True))
        accepted, meant = list(beliefs(self.goal.verifier, True)), set(beliefs(self.goal.prover, False))
        return not meant.issuperset(accepted) or (self.goal.strong and len(set(accepted)) < len(accepted))
