"""Breaks one rule of the core at a time, and requires a storm to notice."""

import re
from copy import copy
from decimal import Decimal

import pytest
from msgspec.structs import replace

from tradenet.advisor import group_choice
from tradenet.core.execution.algo_engine import AlgoEngine
from tradenet.core.group.backup import Backup
from tradenet.core.group.election_candidate import Candidate
from tradenet.core.group.protocol import messages
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.reconfiguration import Reconfiguration
from tradenet.core.group.replica import Replica
from tradenet.core.group.sync_provider import SynchronizationProvider
from tradenet.core.trading.advice import Side
from tradenet.core.trading.desk import apply_limits, day_rollover, position_comparison, valuation
from tradenet.core.trading.desk.account_event_handler import AccountEventHandler
from tradenet.core.trading.desk.day_rollover import DayRollover
from tradenet.core.trading.desk.desk import Desk
from tradenet.core.trading.desk.dispatcher import Dispatcher
from tradenet.core.trading.desk.mark_journal import MarkJournal
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.desk.order_approval import Approval
from tradenet.core.trading.desk.position_check import PositionCheck
from tradenet.core.trading.desk.reconciler import Reconciler
from tradenet.core.trading.desk.risk_input import RiskInput
from tradenet.core.trading.state import apply_report, ledger
from tradenet.core.trading.state.account_exposure import AccountManager
from tradenet.core.trading.state.bookkeeping import Bookkeeping
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.open_order_totals import OpenOrderTotals
from tradenet.core.trading.state.parent_orders import ParentOrders
from tradenet.core.trading.state.position import Position
from tradenet.tools.simulator.etcd import SimulatedEtcd
from tradenet.tools.simulator.limit_audit import LIMITS
from tradenet.tools.simulator.run_seeds import run_seeds
from tradenet.tools.simulator.storm import StormKind, kind_of

MAX_SEEDS = 400  # That are searched for one rule.


def nothing(*arguments, **keywords):
    return None


def resend_without_dedup(self, order, may_resend=Reconciler._may_resend):
    self._capabilities = replace(self._capabilities, dedup=True)
    return may_resend(self, order)


def forget_finished_orders(self, id):
    return self.open.get(id) or self._finished.get(id)


def replace_at_once(self, order):
    self.release(order)


def anybody(self):
    return (*self.backups[::-1], self.queen)


def join_at_once(self, healthy, available):
    self._provider.joining = [id for id in self._arbiter.roster.backups if id in available and not healthy][
        :1
    ]
    self._provider.holds_all_committed = lambda backup: True


def swap_without_comparing(self, swap):
    self.stored = swap.roster if swap else self.stored
    return self.stored


def move_on_silence(prospects, went_to=None, freed_by=(), route=group_choice.route):
    return route(prospects, None, freed_by)


def clear_as_if_first(self, place, writable, clear=Dispatcher._clear):
    order = self._ledger.open_by_number(place.number)
    is_written = clear(self, place, writable)
    if order is not None and order.releases > 1 and not is_written:
        self._unwritten.add(order.id)
        self._reconsider(order)
    return is_written


TWO_HISTORIES = "two entries|two rosters|acknowledges only|placed twice|forgotten|false answer|false books"

# Each rule, what is replaced to break it, and what the simulator must then find.
GROUP_RULES = {
    "commit without the Backups": (SynchronizationProvider, "awaited", lambda self: set(), TWO_HISTORIES),
    "join before catching up": (Reconfiguration, "_choose_joiners", join_at_once, TWO_HISTORIES),
    "acknowledge before the sync": (Backup, "_send_when_stored", Backup._send, TWO_HISTORIES),
    "any Backup may succeed": (Roster, "eligible", property(anybody), TWO_HISTORIES),
    "overrule an accepted roster": (messages.Promise, "accepted", None, "two rosters"),
    "one vote is a majority": (Roster, "is_majority", lambda self, members: bool(members), "two rosters"),
    "swap without comparing": (SimulatedEtcd, "_apply", swap_without_comparing, "two rosters"),
    "keep a deposed Queen's fold": (
        Replica,
        "reload",
        nothing,
        "forgotten|false answer|journal does not",
    ),
    "resend without dedup": (Reconciler, "_may_resend", resend_without_dedup, "placed twice"),
    "forget finished orders": (Ledger, "get", forget_finished_orders, "placed twice"),
    "replace before the old order ends": (
        Dispatcher,
        "_send_replacement",
        replace_at_once,
        "placed twice|wrong quantity",
    ),
    "move advice to the next group on silence": (group_choice, "route", move_on_silence, "placed twice"),
    "take an unwritten copy for never sent": (Dispatcher, "_clear", clear_as_if_first, "false answer"),
    "leave open orders out of the limits": (OpenOrderTotals, "_count", nothing, "limit exceeded"),
    "confirm a cancel and drop it": (Desk, "cancel", nothing, "the cancel of"),
    "confirm a halt and drop it": (Desk, "halt", nothing, "a halt was confirmed"),
    "never take over": (Candidate, "review", nothing, "stuck"),
}


def known_children(self, id, children_of=ParentOrders.children_of):
    return [child for child in children_of(self, id) if child.state != "unknown"]


PARENT_RULES = {
    "an unknown child counts for nothing": (ParentOrders, "children_of", known_children, "too much"),
    "a target forgets its fills": (Bookkeeping, "_add_to_own_position", nothing, "too much"),
    "a replacement starts afresh": (AlgoEngine, "_take_over", nothing, "too much"),
}


def without_limit(name, set_in=apply_limits._set_in):
    return lambda bounds: [each for each in set_in(bounds) if each[0].name != name]


def exposure_without_sales(self, *arguments, exposure=AccountManager.exposure):
    blind = copy(self)
    blind.pending = lambda key, side: OpenOrderTotals() if side == Side.SELL else self.pending(key, side)
    return exposure(blind, *arguments)


def open_day_without_marks(self, is_price_recent, open_day=Position.open_day):
    open_day(self, is_price_recent=False)


def unpriced_is_worthless(self, key, currency, part, put=valuation._Total.put):
    put(self, key, currency, part or Decimal(0))


def costs_without_estimate(order, report, filled, estimate, costs=apply_report._costs):
    return costs(order, report, filled, Decimal("0.01"))  # At zero itself she would ask for a mark.


def no_advisors(self, key, advisors, results_in=DayRollover._results_in):
    return results_in(self, key, [])


def apply_all_but(kind, apply=Ledger.apply):
    return lambda self, record: None if type(record).__name__ == kind else apply(self, record)


ACCOUNT_RULES = {
    **{
        f"ignore {name}": (apply_limits, "_set_in", without_limit(name), f"yet {name}")
        for name in sorted(LIMITS)
    },
    "gross exposure ignores open sales": (
        AccountManager,
        "exposure",
        exposure_without_sales,
        "gross.exposure",
    ),
    "approve as if there were no open sales": (
        AccountManager,
        "exposure",
        exposure_without_sales,
        "yet max_gross_exposure",
    ),
    "the day's turn drops its marks": (Position, "open_day", open_day_without_marks, "books: profit"),
    "journal no marks": (MarkJournal, "work", nothing, "books: (profit|history)|yet max_daily_loss"),
    "open while positions are unknown": (
        Approval,
        "_why_position_is_unknown",
        nothing,
        "yet positions-unknown",
    ),
    "open beside an unpriced holding": (valuation._Total, "put", unpriced_is_worthless, "yet unpriced"),
    "a euro is a dollar": (Marks, "rate", lambda self, currency: Decimal(1), "books: profit"),
    "ignore the broker's valuations": (Marks, "hear_valuation", nothing, "books: mark"),
    "never adopt a position": (position_comparison.PositionComparison, "_adopt", nothing, "books: position"),
    "count a trade twice": (
        Position,
        "explain",
        lambda self, quantity, *rest: quantity,
        "limit exceeded|no way out",
    ),
    "book a priceless fill at a cent": (
        apply_report,
        "_costs",
        costs_without_estimate,
        "books: (profit|booked at zero)",
    ),
    "a split is a transfer": (position_comparison, "recognise", nothing, "books: (own position|profit)"),
    "a split pulls a trigger": (PositionCheck, "may_be_a_split", nothing, "false trigger"),
    "ignore a manual order's new size": (Ledger, "apply", apply_all_but("Amended"), "books: foreign orders"),
    "a cancel-together pair counts twice": (
        OpenOrderTotals,
        "_change",
        OpenOrderTotals._count,
        "books: gross exposure",
    ),
    "keep a forgotten day order": (
        AccountEventHandler,
        "_end_if_forgotten",
        nothing,
        "books: foreign orders",
    ),
    "keep a wrong clock's day": (day_rollover, "SKEW_MS", 10**15, "books: day"),
    "credit no advisor with its profit": (DayRollover, "_results_in", no_advisors, "books: history"),
    "no order closes": (RiskInput, "closes", False, "no way out.*was denied"),
    "no child closes": (RiskInput, "closes", False, "no way out.*was stopped"),
    "forget a stop that failed": (ledger, "follow_stop", nothing, "silent failure"),
}

RULES = {
    name: (kind, *rule)
    for kind, rules in (
        (StormKind.PLAIN, GROUP_RULES),
        (StormKind.PARENTS, PARENT_RULES),
        (StormKind.MONEY, ACCOUNT_RULES),
    )
    for name, rule in rules.items()
}

# Where each search begins. Should a change move a fault, the test prints the seed that it came to.
FIRST_SEEDS = {
    "join before catching up": 36,
    "acknowledge before the sync": 462,
    "swap without comparing": 82,
    "keep a deposed Queen's fold": 196,
    "resend without dedup": 30,
    "forget finished orders": 20,
    "replace before the old order ends": 16,
    "move advice to the next group on silence": 72,
    "take an unwritten copy for never sent": 56,
    "confirm a halt and drop it": 12,
    "a replacement starts afresh": 28,
    "ignore max_daily_loss": 61,
    "ignore max_gross_exposure": 13,
    "ignore max_position": 27,
    "ignore max_quote_age_seconds": 11,
    "ignore max_repeats": 411,
    "ignore prevent_self_match": 9,
    "ignore price_collar_percent": 11,
    "ignore symbols": 9,
    "approve as if there were no open sales": 23,
    "the day's turn drops its marks": 7,
    "journal no marks": 13,
    "open while positions are unknown": 15,
    "open beside an unpriced holding": 77,
    "a split pulls a trigger": 103,
    "a cancel-together pair counts twice": 9,
    "keep a forgotten day order": 7,
    "count a trade twice": 159,
    "no order closes": 9,
    "no child closes": 27,
    "forget a stop that failed": 17,
}


@pytest.mark.parametrize("rule", RULES)
def test_a_broken_rule_is_caught(rule, monkeypatch):
    kind, *patch, finding = RULES[rule]
    monkeypatch.setattr(*patch)
    first = FIRST_SEEDS.get(rule, 0)
    seeds = [seed for seed in range(first, first + 10 * MAX_SEEDS) if kind_of(seed) == kind][:MAX_SEEDS]
    results = run_seeds(seeds, jobs=1, trace=False)
    catches = (seed for seed, result in results if isinstance(result, str) and re.search(finding, result))
    seed = next(catches, None)
    assert seed is not None
    print("caught by seed", seed)
