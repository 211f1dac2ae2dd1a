"""An advisor that brings the account to target positions, and is safe to run again after a crash.

    python peers/rebalance.py 2030-01-31 AAPL=100 MSFT=-20 SAP@EUR=50

Each id is made from the name of the run and the symbol, so one run places at most one order for a symbol,
however often it is started. The home is TRADENET_HOME, or the default one.
"""

import sys
from decimal import Decimal

import trio

import tradenet


async def rebalance(group: tradenet.Group, run: str, targets: dict[str, Decimal]) -> list[tradenet.Order]:
    account = await group.account()
    expected = {
        name: each.quantity + each.open_buys - each.open_sells
        for each in account.positions
        for name in (each.symbol, f"{each.symbol.partition('@')[0]}@{each.currency}")
    }
    basket = []
    for symbol, target in targets.items():
        if symbol not in expected and symbol.partition("@")[0] in expected:
            raise tradenet.BadInput(f"{symbol} may be held already; name it as `tradenet account` does")
        if change := target - expected.get(symbol, 0):
            advise = tradenet.Advice.buy if change > 0 else tradenet.Advice.sell
            basket.append(advise(abs(change), symbol, id=f"rebalance/{run}/{symbol.replace(' ', '.')}"))
    return [await ticket.result() for ticket in await group.submit(basket, wait="done")]


async def main(run: str, targets: dict[str, Decimal]) -> int:
    try:
        async with tradenet.connect() as group:
            orders = await rebalance(group, run, targets)
    except tradenet.TradenetError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    for order in orders:
        print(order.side, order.quantity, order.symbol, order.state, order.reason or "")
    return 0 if all(order.state == tradenet.State.FILLED for order in orders) else 1


if __name__ == "__main__":
    try:
        name, *words = sys.argv[1:]
        wanted = {symbol.upper(): Decimal(size) for symbol, size in (word.split("=") for word in words)}
    except (ValueError, ArithmeticError):
        sys.exit("usage: rebalance.py RUN SYMBOL=POSITION...")
    sys.exit(trio.run(main, name, wanted))
