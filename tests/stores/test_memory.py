import tracemalloc

import pytest

from strandwall.runtime.stores.memory import MemoryStore


@pytest.mark.parametrize(
    "write",
    [
        pytest.param(lambda n: (b"%d" % n, (b"junk", 9000, True)), id="junk"),
        pytest.param(lambda n: (b"hot", (b"again", 9000 + n % 7, False)), id="one key"),
    ],
)
def test_a_flood_does_not_make_it_grow(write):
    store = MemoryStore(100)
    tracemalloc.start()
    try:
        for number in range(20_000):
            store.transact(lambda *_, n=number: (None, dict([write(n)])), 0)
        assert tracemalloc.get_traced_memory()[0] < 100_000
    finally:
        tracemalloc.stop()
    store.sweep(9010)
    assert store.size() == 0
