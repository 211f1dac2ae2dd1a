"""Maps exchanges to ticker suffixes, such as `.DE`. A bare symbol means the American listing.

An exchange goes by Interactive Brokers' name for it or by its ISO 10383 code.
"""

_AMERICAN = (
    "AMEX ARCA ARCX BATS BEX BYX CBOE CHX DRCTEDGE EDGA EDGEA EDGX IEX IEXG ISLAND LTSE MEMX NASDAQ NMS NYSE "
    "NYSENAT OVERNIGHT PEARL PINK PSX XASE XNAS XNYS"
)
_ABROAD = {  # By what is added to a ticker to name its listing there, as in SAP.DE.
    "AS": "AEB XAMS",
    "AX": "ASX XASX",
    "BR": "ENEXT.BE XBRU",
    "CO": "CPH XCSE",
    "DE": "IBIS IBIS2 XETR XETRA",
    "F": "FWB FWB2 XFRA",
    "HE": "HEX XHEL",
    "HK": "SEHK XHKG",
    "L": "LSE LSEETF XLON",
    "LS": "BVL XLIS",
    "MC": "BM XMAD",
    "MI": "BVME BVME.ETF XMIL",
    "MX": "MEXI XMEX",
    "NS": "NSE XNSE",
    "OL": "OSE XOSL",
    "PA": "SBF XPAR",
    "SG": "SWB SWB2 XSTU",
    "SI": "SGX XSES",
    "ST": "SFB XSTO",
    "SW": "EBS XSWX",
    "T": "TSEJ XTKS",
    "TA": "TASE XTAE",
    "TO": "TSE TSX XTSE",
    "V": "VENTURE XTSX",
    "VI": "VSE XWBO",
    "WA": "WSE XWAR",
}
_SUFFIXES = dict.fromkeys(["", *_AMERICAN.split()], "") | {
    name: f".{suffix}" for suffix, names in _ABROAD.items() for name in names.split()
}


def listing_exchange(exchange: str) -> str:
    """Return the exchange of the listing, without IB's route.

    `SMART` is a route and no exchange, and `SMART/IBIS` is that route to the listing at IBIS.
    """
    route, _, primary = exchange.partition("/")
    return primary if route == "SMART" else exchange


def ticker_suffix(exchange: str) -> str | None:
    """Return an exchange's suffix: empty for an American one or none at all, and None for an unknown one."""
    return _SUFFIXES.get(listing_exchange(exchange))
