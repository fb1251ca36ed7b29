import socket

import pytest

from tests.codecs.radius.servers import freeradius
from tests.rig import LOOPBACK


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with freeradius(tmp_path_factory.mktemp("freeradius")) as started:
        yield started


@pytest.fixture(scope="module")
def puppet():
    """A server that checks nothing, and answers when and what the test tells it to."""
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind((LOOPBACK, 0))
        sock.settimeout(20)
        yield sock
