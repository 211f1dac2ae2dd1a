"""A client's copy of a book, kept strictly by what FIX market data says."""

from decimal import Decimal

from tradenet.core.market.units import to_price, to_quantity


def subscribe(client, request_id, *symbols, depth=0, update_type=1, entry_types="012", more=()):
    types, names = [(269, code) for code in entry_types], [(55, symbol) for symbol in symbols]
    head = [(262, request_id), (263, 1), (264, depth), (265, update_type), *more]
    client.send("V", *head, (267, len(types)), *types, (146, len(names)), *names)


def entries(message):
    found, first = [], "269" if message[35] == "W" else "279"
    for tag, value in message.pairs:
        if tag == first:
            found.append({})
        if found:
            found[-1][int(tag)] = value
    assert len(found) == int(message[268])
    return found


def levels_of(book, depth=0):
    return {
        (kind, to_price(price)): to_quantity(size)
        for kind, ladder in (("0", book.bids), ("1", book.asks))
        for price, size in ladder.top(depth or len(book))
    }


class Copy:
    def __init__(self):
        self.levels, self.trades = {}, []

    def apply(self, *messages):
        for message in messages:
            if message[35] == "W":
                self.levels = {}
            for entry in entries(message):
                self._apply(entry, entry.get(279, "0"))

    def _apply(self, entry, action):
        key = entry[269], Decimal(entry[270])
        if entry[269] == "2":
            self.trades += [f"{entry[271]}@{entry[270]}"] if 279 in entry else []
            return
        assert (key in self.levels) == (action != "0"), entry
        if action == "2":
            del self.levels[key]
        else:
            self.levels[key] = Decimal(entry[271])
