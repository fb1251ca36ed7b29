"""The corpus: OFMC's protocols and traces, and Scyther's output."""

import functools

from strandwall.compiler.compilation import compile_file
from strandwall.compiler.importing import load_with_attacks
from tests.rig import CORPUS, corpus


def _names(folder, pattern):
    """With no corpus there is one name, whose test skips or fails and says why."""
    return sorted(path.name for path in (CORPUS / folder).glob(pattern)) or [pattern]


PROTOCOLS = _names("anb", "*.AnB")
TRACED = [name.removesuffix(".txt") + ".AnB" for name in _names("anb/traces", "*.txt")]
SCYTHER = _names("scyther", "*.xml")


def sources(name):
    """The file, and its traces."""
    if name.endswith(".xml"):
        return corpus("scyther") / name, []
    trace = corpus("anb") / "traces" / (name.removesuffix(".AnB") + ".txt")
    return corpus("anb") / name, [trace] if trace.exists() else []


@functools.cache
def loaded(name):
    return load_with_attacks(*sources(name))


@functools.cache
def compiled(name):
    (only,) = compile_file(loaded(name))
    return only
