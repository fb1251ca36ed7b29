import pytest

from strandwall.algebra.terms import INV
from strandwall.narration.catalogue import locate
from strandwall.narration.source import InputError
from tests.runtime.desk import Desk
from tests.transcripts import honest_runs

KEY = "5a" * 32


def private_key(actor):
    (term,) = (event.term for event in actor.role.initial if event.term.head == INV)
    return actor.world.value(actor.compiled.protocol.theory.substitute(term, actor.binding)).content.hex()


def secrets(tmp_path, text):
    (tmp_path / "secrets.toml").write_text(text)
    return tmp_path / "secrets.toml"


def test_a_key_allows_a_deeper_test(tmp_path):
    (first, _, third), cast = honest_runs("nspk", 3)
    file = secrets(tmp_path, f'[nspk]\n"inv(pk(B))" = {{hex = "{private_key(cast["B"])}"}}')
    # The third run has the same agents, so this is a ciphertext for B, but not of B's fields.
    forged = [first[0]._replace(term=third[2].term)]
    assert Desk("nspk").play(forged) == 1
    desk = Desk("nspk", secrets=file)
    assert desk.play(third) == 3
    assert desk.play(forged) == 0
    assert desk.seen == ["frame"]


def test_a_shared_term_that_needs_a_key_names_it(tmp_path):
    monitor = tmp_path / "deep.anb"
    monitor.write_text(locate("nspk").read_text().replace("B: wire", "B: wire, NA"))
    with pytest.raises(InputError, match=r"deep.anb:\d+: B shares NA, which needs inv\(pk\(B\)\)"):
        Desk(monitor)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (f'[nspk]\n"inv(pk(B))" = {KEY}', "secrets.toml:2: this is not TOML"),
        (f'"inv(pk(B))" = "{KEY}"', "outside any table"),
        (f'[nspk]\n"inv(pk(B))" = {{hex = "{KEY}5"}}', "not valid hex"),
        (f'[nspk]\n"inv(pk(B))" = {{hex = "{KEY}5a"}}', "has 32 bytes"),
        (f'[nspk]\n"inv(pk(C))" = {{hex = "{KEY}"}}', r'It can take .*"inv\(pk\(A\)\)"'),
        (f'[nsk]\n"inv(pk(B))" = {{hex = "{KEY}"}}', "nsk is no monitor that is on"),
        ('[nspk]\n"inv(pk(B))" = {file = "missing"}', "cannot be read"),
        ('[nspk]\n"inv(pk(B))" = {env = "STRANDWALL_UNSET"}', "no variable"),
    ],
)
def test_a_wrong_secrets_file_is_explained_without_quoting_a_value(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        Desk("nspk", secrets=secrets(tmp_path, text))
    assert "5a5a" not in str(caught.value)
