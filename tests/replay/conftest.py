import gc
import itertools

import pytest

from tests.replay import wire


@pytest.fixture(autouse=True)
def collector():
    """The command tunes the collector, as it may in a process of its own."""
    thresholds = gc.get_threshold()
    yield
    gc.set_threshold(*thresholds)


@pytest.fixture
def saved(tmp_path):
    """Writes bytes, or frames as a pcap, to a file whose name says nothing about its format."""
    numbers = itertools.count()

    def save(content):
        path = tmp_path / f"capture{next(numbers)}"
        path.write_bytes(content if isinstance(content, bytes) else wire.pcap(content))
        return path

    return save


@pytest.fixture
def judged(saved):
    return lambda content, *options: wire.replay(saved(content), *options)
