import pytest

pytest.importorskip("cosmic_ray", reason="the extra `mutants` is not installed")

from tests.mutants.sample import draw, mutants_of

SOURCE = """\
TIMEOUT_MS = 2000
Number = int | float


class Order(Struct, frozen=True):
    limit: int | None

    def left(self, filled: int | None) -> int | None:
        match filled:
            case int() | float():
                return self.quantity - filled
        return isinstance(filled, int | float) and filled > 0
"""


def test_logic_is_mutated_and_declarations_are_not():
    drawn = draw(mutants_of("a.py", SOURCE), 0, 100)
    assert sorted(mutant.line for mutant in drawn) == [11, 12, 12, 12]
    assert all(mutant.code() != SOURCE and mutant.scope == "Order.left" for mutant in drawn)


def test_ids_and_the_sample_outlive_an_edit_elsewhere():
    before = draw(mutants_of("a.py", SOURCE), 7, 100)
    after = draw(mutants_of("a.py", f"def other(a):\n    return a - 1 > 0\n\n\n{SOURCE}"), 7, 100)
    kept = [(mutant.id, mutant.diff()) for mutant in after if mutant.scope != "other"]
    assert kept == [(mutant.id, mutant.diff()) for mutant in before]
    assert draw(mutants_of("a.py", SOURCE), 8, 100) != before
