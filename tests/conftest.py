import contextlib
import itertools
import shutil

import pytest
from hypothesis import HealthCheck, settings
from mitmproxy import certs

from strandwall.simulation.mitmdump import Mitmdump

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    """A mitmproxy confdir that holds a certificate authority, which is slow to make."""
    folder = tmp_path_factory.mktemp("authority")
    certs.CertStore.from_store(folder, "mitmproxy", 2048)
    return folder


def _proxies(folder, authority):
    numbers = itertools.count()
    with contextlib.ExitStack() as stack:

        def start(modes, *options, **more):
            confdir = shutil.copytree(authority, folder / f"proxy{next(numbers)}")
            modes = [modes] if isinstance(modes, str) else modes
            return stack.enter_context(Mitmdump(confdir, modes, options, **more))

        yield start


@pytest.fixture
def mitmdump(tmp_path, authority):
    """`mitmdump("reverse:tcp://127.0.0.1:80", "monitor=nspk")` starts a proxy for this test."""
    yield from _proxies(tmp_path, authority)


@pytest.fixture(scope="module")
def module_mitmdump(tmp_path_factory, authority):
    """The same, for a proxy that a module's tests share."""
    yield from _proxies(tmp_path_factory.mktemp("proxies"), authority)
