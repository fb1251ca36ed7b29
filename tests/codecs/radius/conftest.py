import pytest

from tests.codecs.radius.servers import freeradius


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with freeradius(tmp_path_factory.mktemp("freeradius")) as started:
        yield started
