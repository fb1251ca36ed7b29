import contextlib

import pytest

from tests.operation.accounting import Ledger
from tests.operation.gauges import Gauges
from tests.operation.nspk import Lair, Responder
from tests.stores.servers import RedisServer


@pytest.fixture
def ledger():
    with Ledger.running() as server:
        yield server


@pytest.fixture
def gauges():
    return Gauges()


@pytest.fixture(scope="module")
def responder():
    with Responder() as server:
        yield server


@pytest.fixture
def lair():
    with contextlib.closing(Lair()) as made:
        yield made


@pytest.fixture
def redis_server(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server
