"""Reads baskets: files of advice, in CSV as people save it or in JSON Lines. A file is checked whole."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from tradenet.advisor.baskets.jsonl import jsonl_advice, looks_like_json
from tradenet.advisor.baskets.row_parser import csv_advice
from tradenet.advisor.baskets.sheet import resembles_header
from tradenet.core.trading.advice import DEFAULT_EXPIRES_MS, Advice
from tradenet.errors import BadInput
from tradenet.files.headers import MAX_HEADER_ROW
from tradenet.files.text import read_text

MAX_BASKET_BYTES = 64 << 20
MAX_BASKET_ADVICE = 200_000


def read_basket(path: str | Path) -> list[Advice]:
    """Return every advice in a CSV or JSON Lines file, or raise `BadInput` for the first mistake."""
    return parse_basket(read_text(Path(path), MAX_BASKET_BYTES), str(path))


def format_of(lines: Iterable[str]) -> Literal["json", "csv"] | None:
    """Tell JSON Lines from CSV by the first line that shows which it is, whatever the file is called."""
    for line in lines:
        if looks_like_json(line):
            return "json"
        if resembles_header(line):
            return "csv"
    return None


def parse_basket(text: str, source: str, expires_ms: int = DEFAULT_EXPIRES_MS) -> list[Advice]:
    """Return every advice in a basket's text.

    `source` is what messages call the file. `expires_ms` is for advice that does not give its own.
    """
    basket: list[Advice] = []
    by_id: dict[str, tuple[str, Advice]] = {}
    account, account_place = "", ""
    reader = (
        jsonl_advice if format_of(text.split("\n", MAX_HEADER_ROW)[:MAX_HEADER_ROW]) == "json" else csv_advice
    )
    try:
        for place, advice in reader(text, expires_ms):
            if advice.id:
                first_place, first = by_id.setdefault(advice.id, (place, advice))
                if first.content != advice.content:
                    raise BadInput(f"{place}: id {advice.id} is used in {first_place} for different advice")
            if advice.account and not account:
                account, account_place = advice.account, place
            elif advice.account not in ("", account):
                raise BadInput(
                    f"{place}: account {advice.account} is not the {account} of {account_place}; "
                    "a group trades one account"
                )
            if len(basket) == MAX_BASKET_ADVICE:
                raise BadInput(f"{place}: a file holds at most {MAX_BASKET_ADVICE} advice")
            basket.append(advice)
    except BadInput as fault:
        raise BadInput(f"{source}, {fault}") from None
    if not basket:
        raise BadInput(f"{source} holds no advice")
    return basket
