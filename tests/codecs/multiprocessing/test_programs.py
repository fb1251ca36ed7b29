"""Python's own multiprocessing, unmodified, through a real mitmdump."""

import hashlib
import os
import runpy
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from multiprocessing.managers import BaseManager

import pytest

from tests.rig import LOOPBACK, ROOT, free_port, listening, running, wait_until

KEY = b"the key of these tests"
REFLECTION = runpy.run_path(str(ROOT / "scripts" / "reflection.py"))
MANAGER = f"""
import sys
from multiprocessing.managers import BaseManager, DictProxy

shelf = {{}}
BaseManager.register("shelf", lambda: shelf, DictProxy)
BaseManager(("{LOOPBACK}", int(sys.argv[1])), {KEY!r}).get_server().serve_forever()
"""


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    port, log = free_port(), tmp_path_factory.mktemp("manager") / "log"
    with (
        socket.create_server((LOOPBACK, 0)) as impostor,
        Listener((LOOPBACK, 0), authkey=KEY, backlog=64) as listener,
        running([sys.executable, "-c", MANAGER, str(port)], log),
    ):
        wait_until(lambda: listening(port), "the manager")
        ports = impostor.getsockname()[1], listener.address[1], port
        yield impostor, listener, [f"reverse:tcp://{LOOPBACK}:{port}" for port in ports]


@pytest.fixture(scope="module", params=[["monitor=multiprocessing"], []], ids=["named", "auto"])
def shared_proxy(request, module_mitmdump, servers):
    return module_mitmdump(servers[2], *request.param)


@pytest.fixture
def proxy(shared_proxy):
    before = len(shared_proxy.events())
    shared_proxy.news = lambda: shared_proxy.events()[before:]
    return shared_proxy


def test_without_the_addon_a_server_with_no_key_is_trusted(mitmdump, servers):
    assert REFLECTION["is_fooled"](servers[0], mitmdump(servers[2], addon=False).port, KEY)


def test_the_reflection_is_dropped_with_one_alert(proxy, servers):
    assert not REFLECTION["is_fooled"](servers[0], proxy.port, KEY)
    assert REFLECTION["is_served"](servers[1], proxy.ports[1], KEY)
    assert [(event["alert"]["signature"], event["alert"]["action"]) for event in proxy.news()] == [
        ("multiprocessing/reflection", "blocked")
    ]


def test_many_megabytes_pass_both_ways(proxy, servers):
    payload = os.urandom(24 * 2**20)

    def echo():
        with servers[1].accept() as connection:
            connection.send_bytes(connection.recv_bytes())

    with ThreadPoolExecutor(1) as pool:
        pool.submit(echo)
        with Client((LOOPBACK, proxy.ports[1]), authkey=KEY) as client:
            client.send_bytes(payload)
            assert hashlib.sha256(client.recv_bytes()).digest() == hashlib.sha256(payload).digest()
    assert not proxy.news()


def test_a_manager_works(proxy):
    script = (
        "import os, sys; from multiprocessing.managers import BaseManager\n"
        "BaseManager.register('shelf')\n"
        f"manager = BaseManager(('{LOOPBACK}', {proxy.ports[2]}), {KEY!r}); manager.connect()\n"
        "shelf, data = manager.shelf(), os.urandom(8 * 2**20); shelf.update(big=data)\n"
        "print(shelf.get('big') == data)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=100)
    assert (result.stdout, result.stderr) == ("True\n", "")
    assert not proxy.news()


def test_a_wrong_key_is_refused_by_the_programs_themselves(proxy):
    with pytest.raises(AuthenticationError):
        BaseManager((LOOPBACK, proxy.ports[2]), b"another key").connect()
    assert not proxy.news()


def test_a_thousand_handshakes_raise_no_event(proxy):
    def shake(_):
        with Client((LOOPBACK, proxy.ports[2]), authkey=KEY) as connection:
            connection.send((None, "dummy", (), {}))
            return connection.recv()[0]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(shake, range(1000))) == ["#RETURN"] * 1000
    assert not proxy.news()
