import ast
import dataclasses
import random
from pathlib import Path

import pytest

import strandwall
from strandwall.compiler.advice import advise
from strandwall.compiler.compilation import compile_file, load
from strandwall.compiler.rules import Comparison
from strandwall.narration.reader import read_monitor
from tests.corpus import honesty
from tests.corpus.files import SCYTHER, TRACED, compiled, loaded

EXECUTIONS = 60
LIBRARY = sorted((Path(strandwall.__file__).parent / "library").glob("*.anb"))


def rules_of(narration):
    return list(dict.fromkeys(rule for each in narration.defences for rule in each.rules + each.vouches))


def alarms(narration, rules, executions=EXECUTIONS):
    chance, found = random.Random(1), set()
    for _ in range(executions):
        if quiet := [rule for rule in rules if rule not in found]:
            found |= honesty.false_alarms(
                narration.protocol, narration.implementation.randomised, quiet, chance
            )
    return found


def weakened(rule):
    """The rule with one test less. A vouch is made to wait for its own receiver."""
    if hasattr(rule, "agree"):
        crossed = (Comparison(b._replace(strand=0), a._replace(strand=1)) for a, b in rule.agree)
        yield dataclasses.replace(rule, parts=rule.parts[::-1], agree=tuple(crossed))
        return
    for name in ("equal", "differ"):
        for test in getattr(rule, name):
            rest = tuple(other for other in getattr(rule, name) if other is not test)
            yield dataclasses.replace(rule, **{name: rest})


@pytest.mark.parametrize("name", TRACED + SCYTHER)
def test_no_rule_fires_on_an_honest_execution(name):
    rules = rules_of(compiled(name))
    assert rules
    assert not alarms(compiled(name), rules)


@pytest.mark.parametrize("name", TRACED + SCYTHER)
def test_every_rule_fires_on_one_once_it_is_weakened(name):
    # A backstop over three strands may hold a whole rule for two, which is still sound by itself.
    rules = [rule for each in compiled(name).defences for rule in each.rules[:1]]
    rules += [rule for rule in rules_of(compiled(name)) if len(rule.parts) < 3]
    weaker = list({each for rule in rules for each in weakened(rule)})
    assert weaker
    assert alarms(compiled(name), weaker, 10 * EXECUTIONS) == set(weaker)


@pytest.mark.parametrize("path", LIBRARY, ids=lambda path: path.stem)
def test_no_shipped_rule_fires_on_an_honest_execution(path):
    narrations = compile_file(load(path))
    assert any(map(rules_of, narrations))
    assert not any(alarms(narration, rules_of(narration)) for narration in narrations)


@pytest.mark.parametrize("name", ["Denning-Sacco__2.AnB", "SSO.AnB", "woo-lam-pi-3.xml"])
def test_the_advised_sharing_blocks_the_attack_and_raises_no_alarm(name):
    before = compiled(name)
    index = next(n for n, defence in enumerate(before.defences) if defence.verdict != "blocked")
    share = [f"{role}: wire;" for role in before.protocol.knowledge]
    share += [f"{role}: {term};" for role, term, _ in advise(before.monitor, before.defences[index]).share]
    (after,) = compile_file(read_monitor(f"{loaded(name).text}\nShare: {' '.join(share)}", name, name))
    assert after.defences[index].verdict == "blocked"
    assert not alarms(after, rules_of(after))


def test_the_check_shares_no_code_with_strandwall():
    nodes = list(ast.walk(ast.parse(Path(honesty.__file__).read_text())))
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert imported == {"itertools", "collections", "dataclasses"}
