"""Ways for a target to spell a reflected challenge (`ASKS`) or response (`ANSWERS`)."""

import os

from tests.codecs.iscsi import pdus
from tests.codecs.iscsi.pdus import CONTINUE, TARGET_USER, TO_FULL_FEATURE, TO_OPERATIONAL, text
from tests.codecs.iscsi.programs import Login

VALUES = {
    "plain": lambda value: value,
    "lower case": str.lower,
    "mixed case": lambda value: value[:20] + value[20:].lower(),
    "capital X": lambda value: "0X" + value[2:],
    "base64": lambda value: pdus.in_base64(bytes.fromhex(value[2:])),
    "leading zero": lambda value: "0x0" + value[2:],
    "leading zero byte": lambda value: "0x00" + value[2:],
    "trailing space": lambda value: value + " ",
    # libiscsi subtracts "0" from whatever is not a letter from a to f.
    "stray characters": lambda value: "0x" + "".join(chr(0x30 + int(digit, 16)) for digit in value[2:]),
}


def _decoy():
    return pdus.hexadecimal(os.urandom(16))


def _ask(build, flags=pdus.SECURITY):
    return lambda login, number, value: login.exchange(text(CHAP_I=number) + build(value), flags).keys


def _in_padding(login, number, value):
    data = text(CHAP_I=number) + f"CHAP_C={value[:-2]}".encode()
    data = text("X=" + "x" * ((2 - len(data)) % 4)) + data
    return login.exchange(data, padding=value[-2:].encode() + b"\0").keys


def _in_ahs(login, number, value):
    data = text(CHAP_I=number, CHAP_C=value).ljust(128, b"\0")
    return login.exchange(bytes(128), ahs=data).keys


def _cut_short(login, number, value):
    data = text(CHAP_I=number) + f"CHAP_C={value}".encode()
    return login.exchange(text("X=" + "x" * ((2 - len(data)) % 4)) + data, CONTINUE).keys


def _inside_another_value(login, number, value):
    login.exchange(b"X=abc", CONTINUE)
    return login.exchange(text(CHAP_C=value, CHAP_I=number)).keys


def _second_challenge(login, number, value):
    login.challenge("1", _decoy())
    return login.challenge(number, value)


def _after_a_false_end(login, number, value):
    login.send(b"", TO_FULL_FEATURE, tag=bytes(byte ^ 1 for byte in login.tag))
    return login.challenge(number, value)


def _back_from_the_next_stage(login, number, value):
    login.exchange(b"", 0x04 | TO_OPERATIONAL)
    return login.exchange(text(CHAP_I=number, CHAP_C=value), 0x04 | pdus.TRANSIT).keys


ASKS = {
    **{name: _ask(lambda value, spell=spell: text(CHAP_C=spell(value))) for name, spell in VALUES.items()},
    "key in lower case": _ask(lambda value: text(chap_c=value)),
    "after a decoy": _ask(lambda value: text(CHAP_C=_decoy()) + text(CHAP_C=value)),
    "before a decoy": _ask(lambda value: text(CHAP_C=value) + text(CHAP_C=_decoy())),
    "before a decoy that is not read": _ask(lambda value: text(f"CHAP_C={value}", "", f"CHAP_C={_decoy()}")),
    "with the C bit": _ask(lambda value: text(CHAP_C=value), CONTINUE),
    "identifier with a sign": lambda login, number, value: login.challenge(f" +{int(number) + 256}", value),
    "ending in the padding": _in_padding,
    "in an additional header": _in_ahs,
    "as the first part of a value": _cut_short,
    "as the second part of another value": _inside_another_value,
    "as a second challenge": _second_challenge,
    "after a false end of the login": _after_a_false_end,
    "after a return from the next stage": _back_from_the_next_stage,
}


def _answer(build):
    def answer(login, value):
        following = login.exchange(text(CHAP_N=TARGET_USER) + build(value), TO_OPERATIONAL)
        return following.header[1] == TO_FULL_FEATURE

    return answer


ANSWERS = {
    **{
        name: lambda login, value, spell=spell: Login.prove(login, spell(value))
        for name, spell in VALUES.items()
    },
    "twice": _answer(lambda value: text(CHAP_R=value) * 2),
    "after a decoy in base64": _answer(lambda value: text(CHAP_R="0bAAAB") + text(CHAP_R=value)),
    "before a decoy that is not read": _answer(
        lambda value: text(f"CHAP_R={value}", "", f"CHAP_R={_decoy()}")
    ),
    "with no final NUL": _answer(lambda value: f"CHAP_R={value}".encode()),
}

MISREAD = {
    "capital X",
    "base64",
    "leading zero",
    "leading zero byte",
    "trailing space",
    "key in lower case",
    "before a decoy",
    "in an additional header",
}
"""libiscsi 1.19 refuses these, or reads another value. It takes all the rest."""
