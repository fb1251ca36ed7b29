import re

from tests.compiler.samples import NSPK, compiled, outcome
from tests.rig import ROOT

EXAMPLES = re.findall(r"```\n(.*?)```", (ROOT / "docs" / "language.md").read_text("utf-8"), re.DOTALL)


def test_the_manuals_monitor_blocks_its_replay():
    assert outcome(EXAMPLES[0]) == ("blocked", "Server", 1)


def test_the_manuals_sections_compile():
    goals, equations, share = EXAMPLES[1:]
    protocol = compiled(f"{NSPK}Goals:\n{goals}{equations.replace('pk', 'public')}{share}").protocol
    assert (len(protocol.goals), len(protocol.theory.equations), len(protocol.share["B"])) == (6, 2, 3)
