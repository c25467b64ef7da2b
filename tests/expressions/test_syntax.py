"""A syntax tree is written back as the formula that it came from."""

from hypothesis import given
from hypothesis import strategies as st

from peerfield.expressions.parser import parse_syntax
from peerfield.expressions.syntax import as_formula

ATOMS = st.sampled_from(["x", "2", "0.1", "1e-30", "share(A, B)", "moved(A, B, over = 7)"])
FORMS = ["({}) " + op + " ({})" for op in [*"+-*/^<", "==", "and", "or"]]
FORMS += ["-({}) ^ -({})", "not ({}) < ({}) <= 3", "min({}, {})", "accumulated({}, discount = {})"]
FORMULAS = st.recursive(
    ATOMS, lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner)
)


@given(FORMULAS)
def test_a_tree_is_written_as_text_that_gives_the_same_tree(text):
    tree = parse_syntax(text)
    assert parse_syntax(as_formula(tree)) is tree
