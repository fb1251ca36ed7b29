import json
import subprocess
import sys

from tests.rig import ROOT, program


def test_a_short_soak_loses_no_login_and_lets_no_attack_through():
    """Memory takes minutes to level off, so that is left to the full run."""
    program("freeradius", "freeradius")
    command = [sys.executable, ROOT / "scripts" / "soak", "--seconds", "3"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.stdout, done.stderr
    figures = json.loads(done.stdout)
    assert [figures[name] for name in ("logins failed", "attacks not stopped", "bugs")] == [0, 0, 0]
    assert all(figures[name] for name in ("logins", "attacks dropped", "slow senders", "junk datagrams"))
