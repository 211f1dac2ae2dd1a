"""Follows an order that somebody has replaced.

A replacement gives it a new ClOrdID, and at some brokers a new OrderID. The Queen goes on knowing it by its
first names, so that it stays one order, and the broker is addressed by the latest.
"""

from typing import TypeVar

from msgspec.structs import replace

from tradenet.brokers.fix.bounded_map import BoundedMap
from tradenet.brokers.fix.field_readers import identifier
from tradenet.core.fix import tags
from tradenet.core.fix.codec import Message
from tradenet.core.trading.broker_messages import Cancel, Query

_NEW, _REPLACED = "0", "5"  # ExecType

_Request = TypeVar("_Request", Cancel, Query)


class Replacements:
    """Maps between the first and the latest names of the replaced orders of one connection."""

    def __init__(self) -> None:
        self._first_numbers: BoundedMap[str, str] = BoundedMap()  # By a later ClOrdID.
        self._first_ids: BoundedMap[str, str] = BoundedMap()  # By a later OrderID.
        # ClOrdID and OrderID, by the first number.
        self._latest: BoundedMap[str, tuple[str, str]] = BoundedMap()

    def first_number(self, number: str) -> str:
        return self._first_numbers.get(number, number)

    def first_id(self, broker_id: str) -> str:
        return self._first_ids.get(broker_id, broker_id)

    def addressed(self, request: _Request) -> _Request:
        """Return the request with the names by which the broker now knows the order."""
        if request.number not in self._latest:
            return request
        number, broker_id = self._latest[request.number]
        return replace(request, number=number, broker_id=broker_id or request.broker_id)

    def hear(self, report: Message, broker_id: str) -> None:
        exec_type = report.get(tags.EXEC_TYPE)
        if exec_type == _REPLACED:
            self._on_replaced(report, broker_id)
        elif exec_type == _NEW and tags.ORIG_CL_ORD_ID not in report:
            number = identifier(report, tags.CL_ORD_ID)
            if self._latest.get(self.first_number(number)) != (number, broker_id):
                self._first_numbers.pop(number, None)  # Other people use their numbers again.
                self._latest.remember(number, (number, broker_id))
        elif broker_id and tags.MASS_STATUS_REQ_ID in report:
            number = identifier(report, tags.CL_ORD_ID)
            if number not in self._first_numbers and number not in self._latest:
                self._latest.remember(number, (number, broker_id))

    def _on_replaced(self, report: Message, broker_id: str) -> None:
        number, before = identifier(report, tags.CL_ORD_ID), identifier(report, tags.ORIG_CL_ORD_ID)
        if not (number and before):
            return
        first = self.first_number(before)
        _, id_before = self._latest.get(first, ("", ""))
        if id_before and broker_id:
            self._first_ids.remember(broker_id, self.first_id(id_before))
        self._first_numbers.remember(number, first)
        self._latest.remember(first, (number, broker_id))
