"""The search against a plain listing of traces, on random protocols, before and after hardening."""

from collections import Counter

from strandwall.search.hardening import harden
from strandwall.search.world import Bound
from tests.search.enumeration import Enumeration, TooMany, random_monitor

RUNS = 2


def test_the_search_and_the_listing_find_the_same_protocols_flawed():
    compared = Counter()
    for seed in range(80):
        file = random_monitor(seed)
        (first,) = harden(file, Bound(), 200, search_only=True).reports
        (last,) = harden(file, Bound(), 200).reports
        for report in [first, last][: 1 + bool(last.stopped)]:
            try:
                listed = Enumeration(report.compiled, report.rules, RUNS, 500).finds_attack()
            except TooMany:
                continue
            sizes = [len(finding.defence.definition.attack.strands) for finding in report.remaining]
            assert listed == any(size <= RUNS for size in sizes), file.text
            compared[bool(report.rules), listed] += 1
    assert len(compared) == 4
    assert min(compared.values()) >= 5
