"""Any store behind plain calls that wait for their answers."""

import asyncio
import time

from strandwall.runtime.stores.opening import open_store

HOUR = 3600


def claim(key, expires):
    """The step that succeeds only the first time."""
    return lambda _, read: (False, {}) if read(key) else (True, {key: (b"taken", expires, False)})


def add_one(key, expires):
    def decide(_, read):
        count = int(read(key) or 0) + 1
        return count, {key: (b"%d" % count, expires, False)}

    return decide


async def answer(store, decide, now=None):
    result = store.transact(decide, time.time() if now is None else now)
    return await result if isinstance(result, asyncio.Future) else result


class Driver:
    def __init__(self, runner, address, confdir, capacity):
        self.run = runner.run
        self.store = open_store(address, confdir, capacity)

    def step(self, decide, now=None):
        return self.run(answer(self.store, decide, now))

    def put(self, *keys, value=b"value", life=HOUR, spare=False):
        self.step(lambda *_: (None, dict.fromkeys(keys, (value, time.time() + life, spare))))

    def get(self, key):
        return self.step(lambda _, read: (read(key), {}))

    def claim(self, key):
        return self.step(claim(key, time.time() + HOUR))

    def digest_key(self):
        return self.step(lambda key, _: (key, {}))

    def swept_size(self):
        async def sweep():
            self.store.sweep(time.time())
            await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

        self.run(sweep())
        return self.store.size()

    def close(self):
        async def close():
            self.store.close()
            await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

        self.run(close())
