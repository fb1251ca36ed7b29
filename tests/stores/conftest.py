import asyncio
import contextlib

import pytest

from tests.stores.servers import RedisServer
from tests.stores.steps import Driver


@pytest.fixture
def opened(tmp_path):
    """`opened(address)` opens a store for this test, with `tmp_path` as mitmproxy's confdir."""
    with asyncio.Runner() as runner, contextlib.ExitStack() as stack:

        def open_one(address="", capacity=100_000):
            return stack.enter_context(contextlib.closing(Driver(runner, address, tmp_path, capacity)))

        yield open_one


@pytest.fixture(scope="module")
def module_redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def redis_server(module_redis):
    """An empty Redis that the test leaves running."""
    module_redis.client().flushall()
    return module_redis
