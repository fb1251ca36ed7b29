import pytest

from strandwall.algebra.terms import NO_COINS, Name
from strandwall.compiler.frames import Event, Rejected, evaluation, implements, is_executable
from strandwall.compiler.wording import frame_lines
from strandwall.narration.source import InputError
from tests.algebra.logs import System
from tests.compiler.samples import NSPK, compiled, shared_key


def messages(text, role):
    return [line for line in frame_lines(compiled(text).implementation.roles[role]) if "message" in line]


def initiator_sends(reply):
    """What NSPK's initiator, alice, sends last when she is given `reply`."""
    system, role = System(), compiled(NSPK).implementation.roles["A"]
    values = {"A": Name("alice"), "B": Name("bob"), "NA": Name("na")}
    binding = {part: values.get(part.head, NO_COINS) for part in role.parameters + role.fresh + role.coins}
    given = [system.theory.substitute(event.term, binding) for event in role.initial]
    *_, last = evaluation(system.theory, role.frame, [*given, system.term(reply)])
    return str(last.term)


def test_the_initiator_tests_its_nonce_and_builds_message_3_from_message_2():
    lines = frame_lines(compiled(NSPK).implementation.roles["A"])
    assert lines[2:4] == ["?v3: inv(pk(A))", "?v4: NA (fresh)"]
    assert lines[5] == "?v6: message 2, {NA, NB}pk(A), with fst(adec(v6, v3)) = v4"
    assert lines[6] == "!v7: message 3, {NB}pk(B), with v7 = {snd(adec(v6, v3))}pk(v2)"


def test_the_initiator_returns_whatever_comes_with_its_nonce():
    assert initiator_sends("{na, anything, at, all}pk(alice)") == "{anything, at, all}pk(bob)"


@pytest.mark.parametrize("reply", ["{other, nb}pk(alice)", "{na, nb}pk(bob)", "{na}pk(alice)", "na, nb"])
def test_the_initiator_rejects_any_other_reply(reply):
    with pytest.raises(Rejected):
        initiator_sends(reply)


def test_each_frame_implements_its_role():
    implementation = compiled(NSPK).implementation
    for role in implementation.roles.values():
        trace = role.initial + role.messages
        assert implements(implementation.protocol.theory, role.frame, trace)
        assert not implements(implementation.protocol.theory, role.frame, trace[:-1])


def test_a_trace_is_executable_once_it_has_received_what_it_sends():
    system = System()
    receive, send = Event(Name("v1"), False, system.term("a")), Event(Name("v2"), True, system.term("h(a)"))
    assert is_executable(system.theory, system.public, (receive, send))
    assert not is_executable(system.theory, system.public, (send, receive))


def test_a_commitment_is_tested_when_it_is_opened():
    first, second = messages(shared_key("A -> B: h(N)\nA -> B: N"), "B")
    assert first.endswith("no test")
    assert second.endswith("v6 = h(v7)")


def test_a_randomised_ciphertext_is_never_recomputed():
    (line,) = messages(shared_key("A -> B: N, {N}pk(A)"), "B")
    assert "{" not in line.partition("with")[2]


def test_a_ticket_is_forwarded_unopened():
    assert messages(shared_key("A -> B: {N}pk(A)\nB -> A: h({N}pk(A))"), "B")[1].endswith("v7 = h(v6)")


def test_a_message_that_cannot_be_built_names_its_line_and_what_is_missing():
    with pytest.raises(InputError, match=r"^m.anb:6: B cannot build .* it does not know inv\(pk\(A\)\)"):
        compiled(NSPK.replace("{NA, NB}pk(A)", "{NA, NB}inv(pk(A))"))
