"""The trading of one symbol at a venue that quotes bands."""

from tradenet.exchange.symbol_market import Incoming, SymbolMarket


class BandedMarket(SymbolMarket):
    """Fills an order whole, at the price of the smallest band that holds it.

    A level's size is the top of a band. The book is only a price list, which no order enters or drains.
    """

    def _execute(self, order: Incoming) -> None:
        bands = self.book.side(not order.is_buy).top(len(self.book))
        price = next((price for price, top in bands if order.size <= top), None)
        if price is None:
            self._store.cancel(order.id, "it is larger than the largest band")
        elif order.limit is not None and (price > order.limit if order.is_buy else price < order.limit):
            self._store.cancel(order.id, "the price of its band is beyond the limit")
        else:
            self._store.fill(order.id, order.size, price, False)
            self.print_trade(price, order.size)
