"""What a child's late or corrected fill does to a parent that has ended, or is ending."""

from tests.core.trading.account_bench import AccountBench
from tradenet.core.trading.advice import Advice


def selling(algo, held=100, **terms):
    """A parent that has sent one child for all of its 100 shares."""
    account = AccountBench({"S": held}, {"S": 100})
    account.show("", "100x5000", "100.1x5000")
    id = account.advise(Advice.sell(100, "S", algo=algo, **terms)).id
    account.show("", "89x5000", "89.1x5000")
    account.accept()
    (child,) = account.children(id)
    account.news()
    return account, id, child


def test_a_stop_that_fills_in_part_while_it_is_being_cancelled_sells_no_more():
    account, id, child = selling("stop-loss", trigger=90)
    account.cancel(id)
    account.fill(child, 30)
    account.withdraw()
    account.show("", "88x5000", "88.1x5000")
    account.wait(1200)
    assert (account.outcome(id), account.news()) == (("cancelled", 30), ["cancel sell 100@89"])


def test_a_stop_that_had_closed_a_position_goes_back_to_work_if_a_fill_is_taken_back():
    account, id, child = selling("stop-loss", trigger=90)
    account.report(account.fill(child), "cancelled", 60, 89, correction=True)
    assert account.outcome(id) == ("working", 60)


def test_a_stop_that_had_closed_a_position_stays_filled_if_only_the_price_is_corrected():
    account, id, child = selling("stop-loss", trigger=90)
    account.report(account.fill(child), "filled", 100, 88, correction=True)
    assert (account.outcome(id), account[id].average_price, account.news()) == (("filled", 100), 88, [])


def test_a_stop_that_had_opened_a_position_sells_no_more_if_a_fill_is_taken_back():
    account, id, child = selling("stop-loss", held=0, trigger=90)
    account.report(account.fill(child), "cancelled", 60, 89, correction=True)
    assert (account[id].is_open, account[id].filled, account.news()) == (False, 60, [])


def test_an_algorithm_that_is_no_stop_sells_no_more_if_a_fill_is_taken_back():
    account, id, child = selling("iceberg", disclosed=100, limit=101)
    account.report(account.fill(child), "cancelled", 60, 101, correction=True)
    assert (account[id].is_open, account[id].filled, account.news()) == (False, 60, [])
