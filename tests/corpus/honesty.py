"""Random honest executions, and the rules run on them.

This is a second opinion on synthesis, so it imports nothing from Strandwall. It reads the narration and
the rules as data, and has its own values, its own cryptography and its own matching.

A value is a str, or a tuple of a symbol and its arguments.
"""

import itertools
from collections import Counter
from dataclasses import dataclass, field

MOST_RUNS = 4


class Stuck(Exception):
    """A destructor failed."""


def kind(term):
    return type(term).__name__


def parts(term):
    yield term
    for arg in term.args:
        yield from parts(arg)


def is_a(symbol, value):
    return isinstance(value, tuple) and value[0] == symbol


def inverse(key):
    return key[1] if is_a("inv", key) else ("inv", key)


def apply(symbol, args):
    match symbol, *args:
        case (",1", (",", first, _)) | (",2", (",", _, first)):
            return first
        case "{||}?", ("{||}", body, lock, _), key if key == lock:
            return body
        case ("{}?", ("{}", body, lock, _), key) | ("{}inv?", ("{}inv", body, lock), key) if key == inverse(
            lock
        ):
            return body
        case ",1" | ",2" | "{||}?" | "{}?" | "{}inv?", *_:
            raise Stuck
        case "inv", key:
            return inverse(key)
        case "exp", base, power:
            root, *powers = base[1:] if is_a("exp", base) else [base]
            return ("exp", root, *sorted([*powers, power], key=repr))
        case "xor", *_:
            counts = Counter(item for arg in args for item in (arg[1:] if is_a("xor", arg) else [arg]))
            odd = sorted((item for item, count in counts.items() if count % 2 and item != "0"), key=repr)
            return ("xor", *odd) if len(odd) > 1 else (*odd, "0")[0]
    return (symbol, *args)


def compute(recipe, log):
    if kind(recipe) == "Var":
        if recipe.head not in log:
            raise Stuck
        return log[recipe.head]
    return apply(recipe.head, [compute(arg, log) for arg in recipe.args]) if recipe.args else recipe.head


def side(of, logs):
    try:
        return compute(of.recipe, logs[of.strand])
    except Stuck:
        return None


def holds(test, logs):
    left = side(test.left, logs)
    return left is not None and left == side(test.right, logs)


@dataclass(eq=False)
class Strand:
    role: str
    log: dict = field(default_factory=dict)
    step: int = 0


class Run:
    """One honest run. Agents and given values come from small pools, so that runs overlap."""

    def __init__(self, protocol, randomised, number, agents, random):
        self.protocol, self.randomised, self.number = protocol, randomised, number
        self.coins = itertools.count()
        known = [part for terms in protocol.knowledge.values() for term in terms for part in parts(term)]
        given = sorted({part.head for part in known if kind(part) == "Var"})
        sorts = protocol.signature.sorts
        for strangers in itertools.count():
            pool = [*agents, *(f"stranger{n}" for n in range(strangers))]
            self.values = {
                name: random.choice(pool if sorts.get(name) == "Agent" else ["x", "y", *pool[len(agents) :]])
                for name in given
            }
            if all(self.value(one) != self.value(other) for one, other in protocol.distinct):
                break

    def value(self, term, held=None):
        """A sender passes on a ciphertext that it has `held`, and makes any other anew."""
        if kind(term) == "Var":
            return self.values.get(term.head, f"{term.head} of run {self.number}")
        if not term.args:
            return term.head
        if term not in held:
            args = [self.value(arg, held) for arg in term.args]
            if term.head in self.randomised:
                args[-1] = f"coins {next(self.coins)} of run {self.number}"
            held[term] = apply(term.head, args)
        return held[term]

    def events(self):
        """Each send and then its receipt: the strand, the step, and what that adds to the log."""
        strands = {role: Strand(role) for role in self.protocol.knowledge}
        held = {role: {} for role in strands}
        for action in self.protocol.actions:
            message = self.value(action.term, held[action.sender])
            sent = {
                part: held[action.sender][part] for part in parts(action.term) if part in held[action.sender]
            }
            held[action.receiver] = sent | held[action.receiver]
            for role in (action.sender, action.receiver):
                shared = self.protocol.share.get(role, ())
                entries = {f"<{term}>": self.value(term, dict(held[role])) for term in shared}
                yield strands[role], action.step, entries | {f"m{action.step}": message}


def execution(protocol, randomised, random):
    """Several runs in any order. Some stop early."""
    fixed = [name for name, sort in protocol.signature.sorts.items() if sort == "Agent" and name[0].islower()]
    agents = random.sample(["ann", "ben", "cy", "i", *fixed], random.randint(1, 3))
    length = 2 * len(protocol.actions)
    runs = [
        itertools.islice(
            Run(protocol, randomised, number, agents, random).events(),
            random.choice([length, length, random.randint(1, length)]),
        )
        for number in range(random.randint(2, MOST_RUNS))
    ]
    while runs:
        run = random.choice(runs)
        if event := next(run, None):
            yield event
        else:
            runs.remove(run)


def fires(rule, strands):
    choices = [[one for one in strands if one.role == role and one.step >= step] for role, step in rule.parts]
    for chosen in itertools.product(*choices):
        logs = [strand.log for strand in chosen]
        if (
            (rule.reflexive or len(set(chosen)) == len(chosen))
            and all(holds(test, logs) for test in rule.equal)
            and not any(holds(test, logs) for test in rule.differ)
        ):
            return True
    return False


def false_alarms(protocol, randomised, rules, random):
    """The rules that drop a message of one random honest execution."""
    strands, unspent, alarms = [], Counter(), set()
    vouches = [rule for rule in rules if hasattr(rule, "agree")]
    for strand, step, entries in execution(protocol, randomised, random):
        strands += [strand] * (strand not in strands)
        strand.log.update(entries)
        strand.step = step
        for vouch, end in itertools.product(vouches, (0, 1)):
            if vouch.parts[end] == (strand.role, step):
                key = tuple(side(test[end], [strand.log] * 2) for test in vouch.agree)
                unspent[vouch, key] += 1 if end else -1
                if None in key or unspent[vouch, key] < 0:
                    alarms.add(vouch)
    # A log only grows, and a rule reads no further than its parts' steps, so the end decides.
    return alarms | {rule for rule in rules if rule not in vouches and fires(rule, strands)}
