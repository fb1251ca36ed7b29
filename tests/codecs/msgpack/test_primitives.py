import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from strandwall.codec import Failure, Opaque
from strandwall_codecs.msgpack import primitives as p

atoms = st.binary(max_size=20) | st.text(max_size=5) | st.integers(0, 2**32)
terms = atoms | st.lists(atoms, min_size=2, max_size=4).map(tuple)


def pair():
    private = p.key("private_key", os.urandom(32))
    return p.public_key(private), private


@pytest.mark.parametrize("size", [0, 1, 500_000])
def test_public_key_encryption_is_randomised_and_takes_any_length(size):
    (public, private), message = pair(), os.urandom(size)
    one, two = (p.encrypt_to(message, public, os.urandom(16)) for _ in range(2))
    assert one != two
    assert p.decrypt_with(one, private) == p.decrypt_with(two, private) == message
    with pytest.raises(Failure):
        p.decrypt_with(one, pair()[1])


def test_no_changed_bit_of_a_ciphertext_goes_unnoticed():
    public, private = pair()
    for ciphertext, decrypt, key in (
        (p.encrypt_to("text", public, b"coins"), p.decrypt_with, private),
        (p.encrypt("text", b"key", b"coins"), p.decrypt, b"key"),
    ):
        assert decrypt(ciphertext, key) == "text"
        size, number = len(ciphertext.content), int.from_bytes(ciphertext.content)
        for bit in range(size * 8):
            with pytest.raises(Failure):
                decrypt(Opaque(ciphertext.kind, (number ^ 1 << bit).to_bytes(size)), key)


def test_a_signature_holds_for_one_message_and_one_key():
    public, private = pair()
    signed = p.sign(("a", b"nonce"), private)
    assert p.verify(signed, public) == ("a", b"nonce")
    for forged, key in (signed, pair()[0]), (Opaque("signed", ("b", signed.content[1])), public):
        with pytest.raises(Failure):
            p.verify(forged, key)


@given(terms, terms, terms)
def test_xor_is_a_group_in_which_each_value_is_its_own_inverse(a, b, c):
    assert p.xor(p.xor(a, b), c) == p.xor(a, p.xor(c, b))
    assert p.xor(p.xor(a, b), b) == a
    assert p.xor(a, a) == "0"


def test_exponents_commute():
    x, y = os.urandom(16), os.urandom(16)
    assert p.exp(p.exp("g", x), y) == p.exp(p.exp("g", y), x) != p.exp(p.exp("g", x), x)


def test_functions_with_other_names_or_arguments_differ():
    assert (
        len({p.one_way("h", b"a"), p.one_way("g", b"a"), p.one_way("h", "a"), p.one_way("h", b"a", b"")}) == 4
    )
