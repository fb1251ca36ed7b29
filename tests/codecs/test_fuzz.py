"""The fuzzer's starting inputs, which need no atheris."""

import runpy

import pytest

from strandwall.conformance import Request
from tests.codecs.samples import SUITES
from tests.rig import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts" / "fuzz"))


@pytest.mark.parametrize("name", SUITES)
def test_fuzzing_starts_from_the_samples_as_they_are(name):
    for sample in SUITES[name]["samples"]:
        if isinstance(sample, Request):
            expected = False, [(True, value) for value in sample.values]
        else:
            expected = sample.transport == "udp", list(sample.turns)
        assert SCRIPT["unpack"](SCRIPT["pack"](sample)) == expected
