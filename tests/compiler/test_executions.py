import pytest

from strandwall.narration.source import InputError
from tests.compiler.samples import LOWE, NSPK, compiled, outcome, shared_key

SEALED = "A -> B: {|N|}k(A, B)"


def test_lowes_attack_on_the_fixed_protocol_is_refused_with_its_line():
    fixed = NSPK.replace("{NA, NB}", "{NA, NB, B}") + LOWE.replace("{NA, NB}", "{NA, NB, b}")
    with pytest.raises(InputError, match=r"^m.anb:12: this is no execution of NSPK: a, as A, would reject"):
        compiled(fixed)


def test_lowes_attack_with_the_old_messages_is_refused_where_b_answers():
    with pytest.raises(InputError, match=r"^m.anb:11: .* would send \{NA, NB, b\}pk\(a\)"):
        compiled(NSPK.replace("{NA, NB}", "{NA, NB, B}") + LOWE)


@pytest.mark.parametrize(
    ("attack", "line", "cause"),
    [
        ("i -> b: {|N|}k(a, b)", 7, r"cannot build .* does not know k\(a, b\)"),
        ("a -> i: {|N|}k(a, b)\ni -> b: {|N|}k(i, b)", 8, "does not know N, which a makes"),
        ("a -> i: {|N|}k(a, b)\n(a,2) -> i: {|N|}k(a, b)", 8, r"Write another value, such as N\(2\)"),
        ("a -> i: {|N|}k(a, b)\na -> i: {|M|}k(a, b)", 8, r"has finished. Another run is written \(a,2\)"),
        ("a -> i: h(N)", 7, "would send"),
        ("a -> b: {|N|}k(a, b)", 7, "between an honest agent and the intruder"),
        ("a -> i: f(N)", 7, "has no function f"),
        ("a as C -> i: {|N|}k(a, b)", 7, "C is no role"),
    ],
)
def test_an_attack_that_cannot_happen_is_refused(attack, line, cause):
    with pytest.raises(InputError, match=rf"^m.anb:{line}: .*{cause}"):
        compiled(shared_key(SEALED, f"Attack x:\n{attack}"))


def test_a_normal_run_is_validated():
    with pytest.raises(InputError, match=r"^m.anb:17: this is no execution"):
        compiled(f"{NSPK}{LOWE}Normal lowe:\na -> b: {{a, NA}}pk(b)\nb -> a: {{NB, NA}}pk(a)")


def test_where_holds_in_attacks():
    text = shared_key("A -> B: A, N", "Attack x:\ni -> b: b, N")
    assert outcome(text)
    with pytest.raises(InputError, match="'where' forbids"):
        compiled(text.replace("Actions:", "where A != B\nActions:"))


def test_a_participant_that_fits_two_roles_has_to_be_named():
    text = """Protocol: P
    Types: Agent A, B, C; Number N
    Knowledge: A: A; B: B; C: C
    Actions: A -> B: N  A -> C: N
    Attack x: i -> b: N"""
    with pytest.raises(InputError, match=r"b fits the roles B and C. Name one, as in 'b as B'"):
        compiled(text)
    assert outcome(text.replace("b:", "b as C:")) == ("blocked-if-closed", "C", 2)


def test_the_papers_own_notation_with_keys_as_variables():
    text = """Protocol: NSPK
    Types: Agent A, B; Number NA, NB; Public_key KA, KB
    Knowledge: A: A, B, KA, KB, inv(KA); B: A, B, KA, KB, inv(KB)
    Actions: A → B: {A, NA}KB   B → A: {NA, NB}KA   A → B: {NB}KB
    Attack lowe:
      A → I: {A, NA}KI       I(A) → B: {A, NA}KB
      B → I(A): {NA, NB}KA   I → A: {NA, NB}KA
      A → I: {NB}KI          I(A) → B: {NB}KB"""
    assert outcome(text) == ("blocked", "A", 2)
    with pytest.raises(InputError, match="does not know NA"):
        compiled(text.replace("KI", "KB(2)"))


def test_the_intruder_holds_a_key_over_many_agents_only_if_it_is_one_of_them():
    roles = [f"R{number}" for number in range(7)]
    key = f"k({', '.join(roles)})"
    text = f"""Protocol: P
    Types: Agent {", ".join(roles)}; Number N; Function k
    Knowledge: R0: {key}; R1: {key}
    Actions: R0 -> R1: {{|N|}}{key}
    Attack x: i -> r1: {{|N|}}{key.lower()}"""
    assert outcome(text.replace("r0", "i")) == ("blocked-if-closed", "R1", 1)
    with pytest.raises(InputError, match="the intruder cannot build"):
        compiled(text)
