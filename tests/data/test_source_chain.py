import pytest

from tests.data.scripted import Scripted, minutes
from tradenet.data import BarsQuery, Source
from tradenet.data.source_chain import SourceChain


class Spare(Source):
    def bars(self, query):
        return minutes(1)


@pytest.mark.parametrize(
    ("symbol", "notes"),
    [("GARBLED", ["the source main was passed over: row 2: 'x' is not a number"]), ("NOPE", [])],
)
async def test_a_later_source_says_so_if_it_stands_in_for_one_that_failed(tmp_path, symbol, notes):
    chain = SourceChain({"main": Scripted(tmp_path / "calls"), "spare": Spare()})
    origin = await chain.answer(BarsQuery(symbol), lambda number, page: None)
    assert (origin.source, origin.notes) == ("spare", notes)
