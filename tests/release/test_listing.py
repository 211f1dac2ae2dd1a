import pytest

from tests.release import commands, listing


def test_all_that_was_promised_is_offered_and_nothing_else():
    promised, offered = listing.promised(), listing.offered()
    gone, new = "\n".join(listing.gone(promised, offered)), "\n".join(sorted(offered - promised))
    assert not gone, f"users may rely on these, which are gone:\n{gone}\n\nThese are new:\n{new}"
    assert not new, f"if these are to stay for good, run `python -m tests.release.listing`:\n{new}"


def test_every_command_that_prints_json_has_its_keys_listed():
    listed = {line.partition(":")[0] for line in listing.promised()}
    printing = [
        name for name, each in commands.all_commands() if any("--json" in p.opts for p in each.params)
    ]
    assert "advise" in printing
    assert [name for name in printing if f"json tradenet {name}" not in listed] == []


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        ("f(a, *, b=1, c=None)", True),
        ("f(a, *, b=1, c)", False),
        ("f(a, *, b=2)", False),
        ("f(a, *, c=None)", False),
        ("f(z, *, b=1)", False),
        ("f(a, *, b=1) async", False),
        ("g(a, *, b=1)", False),
    ],
)
def test_a_function_may_gain_optional_keywords_and_change_nothing_else(now, is_kept):
    assert (listing.gone({"python f(a, *, b=1)"}, {f"python {now}"}) == []) == is_kept
