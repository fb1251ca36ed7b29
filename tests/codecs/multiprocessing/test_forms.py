"""Both forms of the handshake, whichever Python runs the tests."""

import hmac
import os
import struct

import pytest

from tests.runtime.desk import Desk
from tests.runtime.test_rules import interleaved

KEY = b"the key of these tests"


def short(body):
    return struct.pack("!i", len(body)) + body


def long(body):
    return struct.pack("!iQ", -1, len(body)) + body


def handshake(modern, theirs=None, key=KEY):
    """Pairs of who sends and what. `theirs` is the listener's challenge."""
    messages, prefix = [], b"{sha256}" * modern
    for from_client, given in (False, theirs), (True, None):
        nonce = given or prefix + os.urandom(40 if modern else 20)
        answer = prefix + hmac.digest(key, nonce, "sha256" if modern else "md5")
        messages += [
            (from_client, b"#CHALLENGE#" + nonce),
            (not from_client, answer),
            (from_client, b"#WELCOME#"),
        ]
    return messages


def play(desk, number, messages, frame=short):
    return [desk.link(number).receive(from_client, frame(body)) for from_client, body in messages]


@pytest.mark.parametrize("monitors", [["multiprocessing"], []], ids=["named", "auto"])
@pytest.mark.parametrize("frame", [short, long])
@pytest.mark.parametrize("modern", [False, True])
def test_a_reflected_challenge_is_dropped_however_it_is_framed(monitors, frame, modern):
    desk, victim = Desk(*monitors), handshake(modern)
    assert all(play(desk, 0, victim[:4]))
    assert all(play(desk, 1, handshake(modern), frame))
    reflected = handshake(modern, theirs=victim[3][1].removeprefix(b"#CHALLENGE#"))
    assert play(desk, 2, reflected[:1], frame) == [False]
    assert desk.seen == ["multiprocessing/reflection"]


def test_a_thousand_interleaved_handshakes_raise_no_event():
    runs = [[(number, *message) for message in handshake(number % 2)] for number in range(1000)]
    desk = Desk("multiprocessing")
    assert all(desk.link(number).receive(side, short(body)) for number, side, body in interleaved(runs, 1))
    assert not desk.events


@pytest.mark.parametrize("modern", [False, True])
def test_given_the_key_the_proxy_drops_a_wrong_answer(tmp_path, modern):
    (tmp_path / "secrets.toml").write_text(f'[multiprocessing]\n"key(C, L)" = "{KEY.decode()}"')
    desk = Desk("multiprocessing", secrets=tmp_path / "secrets.toml")
    wrong = handshake(modern, key=b"a guess")[:2]
    assert play(Desk("multiprocessing"), 0, wrong) == [True, True]
    assert all(play(desk, 0, handshake(modern)))
    assert play(desk, 1, wrong) == [True, False]
    assert desk.seen == ["frame"]
