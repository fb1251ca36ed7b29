"""What every store does, and what those that can be shared do."""

import asyncio
import random
import time

import pytest

from strandwall.narration.source import InputError
from strandwall.runtime.stores import StoreFull
from tests.rig import wait_until
from tests.stores.servers import PATIENT
from tests.stores.steps import HOUR, add_one, answer, claim

shared = pytest.mark.parametrize("address", ["sqlite", "redis"], indirect=True)


@pytest.fixture(params=["memory", "sqlite", "redis"])
def address(request):
    if request.param == "redis":
        return f"{request.getfixturevalue('redis_server').url}?{PATIENT}"
    return request.param


def together(driver, steps):
    async def run():
        return await asyncio.gather(*(answer(store.store, decide) for store, decide in steps))

    return driver.run(run())


def test_any_bytes_come_back_as_written(opened, address):
    store, everything = opened(address), bytes(range(256))
    assert store.get(everything) is None
    store.put(everything, b"all", b"key", value=everything * 300)
    assert store.get(everything) == store.get(b"all") == store.get(b"key") == everything * 300


def test_a_later_write_replaces_an_earlier(opened, address):
    store = opened(address)
    store.put(b"k", value=b"1")
    store.put(b"k", value=b"2")
    assert (store.get(b"k"), store.swept_size()) == (b"2", 1)


def test_a_step_that_raises_changes_nothing(opened, address):
    store = opened(address)
    with pytest.raises(ZeroDivisionError):
        store.step(lambda *_: (1 / 0, {}))
    assert store.claim(b"k")
    assert store.swept_size() == 1


def test_entries_expire_unless_renewed_and_their_room_is_used_again(opened, address):
    store = opened(address, capacity=2)
    store.put(b"brief", b"renewed", life=0.3)
    store.put(b"renewed")
    wait_until(lambda: store.swept_size() == 1, "expiry")
    assert wait_until(lambda: store.get(b"brief") is None, "expiry") and store.get(b"renewed")
    assert store.claim(b"new")


def test_a_full_store_refuses_a_step_whole_and_forgets_nothing(opened, address):
    store = opened(address, capacity=3)
    store.put(b"a", b"b")
    with pytest.raises(StoreFull):
        store.put(b"a", b"c", b"d", value=b"other")
    assert [store.get(key) for key in (b"a", b"b", b"c", b"d")] == [b"value", b"value", None, None]


def test_a_full_store_still_changes_what_it_has(opened, address):
    store = opened(address, capacity=1)
    store.put(b"a")
    store.put(b"a", value=b"other")
    assert store.get(b"a") == b"other"


def test_junk_pushes_out_only_junk(opened, address):
    store = opened(address, capacity=10)
    store.put(b"accepted")
    store.put(b"accepted late", spare=True)
    store.put(b"accepted late")
    for number in range(100):
        store.put(b"junk %d" % number)
        store.put(b"junk %d" % number, spare=True)
    assert store.get(b"accepted") and store.get(b"accepted late") and store.get(b"junk 99")
    assert (store.get(b"junk 0"), store.swept_size()) == (None, 10)


def test_a_step_does_not_push_out_its_own_key(opened, address):
    store = opened(address, capacity=2)
    store.put(b"a", spare=True)
    store.put(b"b")
    with pytest.raises(StoreFull):
        store.put(b"a", b"c")
    assert store.get(b"a")


def test_steps_on_one_key_take_effect_in_order(opened, address):
    store = opened(address)
    assert store.step(add_one(b"n", time.time() + HOUR)) == 1
    assert together(store, [(store, add_one(b"n", time.time() + HOUR))] * 600) == list(range(2, 602))


@shared
def test_two_users_agree_on_the_digest_key(opened, address):
    key = opened(address).digest_key()
    assert opened(address).digest_key() == key != opened("memory").digest_key()


@shared
def test_contents_outlive_their_writer(opened, address):
    first = opened(address)
    assert first.claim(b"k")
    first.close()
    assert not opened(address).claim(b"k")


@shared
def test_of_two_claims_exactly_one_wins(opened, address):
    stores, expires = [opened(address), opened(address)], time.time() + HOUR
    wins = together(stores[0], [(s, claim(b"%d" % n, expires)) for n in range(500) for s in stores])
    assert {wins[at] + wins[at + 1] for at in range(0, 1000, 2)} == {1}


@shared
def test_no_update_is_lost_between_users(opened, address):
    stores, step = [opened(address) for _ in range(3)], add_one(b"n", time.time() + HOUR)
    counts = together(stores[0], [(store, step) for _ in range(200) for store in stores])
    assert sorted(counts) == list(range(1, 601))


@shared
def test_junk_of_one_user_makes_room_for_another(opened, address):
    first, second = opened(address, capacity=1), opened(address, capacity=1)
    first.put(b"junk")
    assert second.get(b"junk")
    first.put(b"junk", spare=True)
    assert second.claim(b"honest")
    assert not first.claim(b"honest")


@shared
def test_users_that_come_and_go_see_one_table(opened, address):
    chance, model = random.Random(1), {}
    stores = [opened(address) for _ in range(3)]
    for number in range(3000):
        # The third user acts rarely, and so falls far behind.
        at = chance.choices(range(3), (200, 200, 1))[0]
        if chance.random() < 0.003:
            stores[at].close()
            stores[at] = opened(address)
        key, *keys = (b"%d" % int(chance.paretovariate(0.7)) for _ in range(4))
        writes = dict.fromkeys(keys, (b"%d" % number, time.time() + HOUR, chance.random() < 0.3))
        assert stores[at].step(lambda _, read, k=key, w=writes: (read(k), w)) == model.get(key)
        model |= dict.fromkeys(keys, b"%d" % number)
    last = opened(address)
    assert {key: last.get(key) for key in model} == model


@pytest.mark.parametrize("text", ["memory://x", "sqlite:///", "state.db", "redis", "mysql://u:hunter2@h/d"])
def test_an_unknown_address_is_refused_with_the_choices(opened, text):
    with pytest.raises(InputError, match="monitor_store: write memory, sqlite:///PATH") as error:
        opened(text)
    assert "hunter2" not in str(error.value)
