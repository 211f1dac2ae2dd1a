# ruff: noqa: RUF001
"""What columns and months are called, in the languages of Europe."""

import re
from collections.abc import Iterator
from contextlib import suppress
from enum import StrEnum
from functools import cache, lru_cache

from tradenet.files.headers import letters_of
from tradenet.files.text import TextDecoder


class PriceField(StrEnum):
    """What a column of a price file holds."""

    DATE = "date"
    TIME = "time"
    OPEN = "open"
    HIGH = "high"
    LOW = "low"
    CLOSE = "close"
    ADJUSTED = "adj close"
    VOLUME = "volume"
    TICKS = "tick volume"
    CHANGE = "change"  # Only ever a witness to the decimal mark.
    SYMBOL = "symbol"


OHLC = (PriceField.OPEN, PriceField.HIGH, PriceField.LOW, PriceField.CLOSE)
PRICES = (*OHLC, PriceField.ADJUSTED)
AMOUNTS = (*PRICES, PriceField.VOLUME, PriceField.TICKS)

# Where a file has two headings for a field, one from an earlier line wins: Close over Last, Last over Price.
_HEADINGS = {
    PriceField.DATE: (
        "datetime, date time utc, open time, time open, gmt time, local time, ts event, date et heure, "
        "fecha y hora",
        "date, datum, data, fecha, dato, päivämäärä, päivä, pvm, дата, tarih, dátum, ημερομηνία, trade date, "
        "trading date, dtyyyymmdd, handelstag, séance, päiväys",
        "day, tag, jour, dag, día, giorno, dzień, den, week, month, unix, unix timestamp, epoch, t",
    ),
    PriceField.TIME: (
        "time, zeit, uhrzeit, heure, hora, ora, tijd, czas, godzina, tid, aika, время, saat, čas, idő",
        "timestamp, time utc, zeitstempel",
    ),
    PriceField.OPEN: (
        "open, opening, eröffnung, eröffn, eroeffnung, eröffnungskurs, erster, erster kurs, ouverture, ouv, "
        "premier, apertura, abertura, openingskoers, otwarcie, öppning, öppningskurs, öppen, öppna, åbning, "
        "åben, åbningskurs, åpning, åpningskurs, åpen, avaus, avauskurssi, alku, открытие, откр, açılış, "
        "otevření, otevírací, nyitó, nyitás, άνοιγμα, deschidere, otwarcia, nyitó ár, öffnen, abrir, aperto, "
        "eröffnungspreis",
        "first, start, o",
    ),
    PriceField.HIGH: (
        "high, highest, hoch, höchst, höchstkurs, tageshoch, haut, plus haut, máximo, máxima, máx, maximum, "
        "massimo, alto, hoog, hoogste, najwyższy, maks, maksimum, högst, högsta, hög, høj, højest, højeste, "
        "høy, høyest, høyeste, ylin, korkein, максимум, макс, yüksek, en yüksek, nejvyšší, υψηλό, maxim, "
        "maksymalny, maximum ár, élevé, höchstpreis",
        "h",
    ),
    PriceField.LOW: (
        "low, lowest, tief, tiefst, tiefstkurs, tagestief, bas, plus bas, mínimo, mínima, mín, minimum, "
        "bajo, baixo, laag, laagste, najniższy, lägst, lägsta, låg, lav, lavest, laveste, alin, matalin, "
        "минимум, мин, düşük, en düşük, nejnižší, χαμηλό, minim, minimalny, minimum ár, "
        "faible, basso, tiefstpreis",
        "l",
    ),
    PriceField.CLOSE: (
        "close, closing, close/last, schluss, schlusskurs, clôture, fermeture, cierre, cerrar, chiusura, "
        "fechamento, fecho, fechar, slot, slotkoers, sluiting, zamknięcie, stängning, stängningskurs, "
        "slutkurs, slut, luk, lukning, lukkekurs, slutt, sluttkurs, päätös, päätöskurssi, закрытие, закр, "
        "kapanış, zavření, uzavření, závěr, zavírací, závěrečný, záró, zárás, κλείσιμο, închidere, "
        "zamknięcia, záró ár, clot, schließen",
        "last, zuletzt, letzter, letzter kurs, dernier, último, última, laatste, ostatnio, ostatni, senaste, "
        "senast, sidste, seneste, sidst, siste, sist, viimeisin, viim, посл, последняя, şimdi, son, "
        "poslední, utolsó, utolsó ár, τελευταία, ultimul",
        "price, kurs, preis, cours, prix, precio, prezzo, preço, cotação, koers, prijs, cena, kurz, pris, "
        "hinta, kurssi, цена, fiyat, ár, τιμή, preț, settle, nav, c",
    ),
    PriceField.ADJUSTED: (
        "adj close, adjusted close, close adj, adjusted, bereinigter schlusskurs, bereinigter schluss, "
        "adj schluss, close adjusted, clôture ajustée, cours de clôture ajusté, cierre ajustado, "
        "cierre ajus, chiusura aggiustata, chiusura rettificata, fechamento ajustado, fecho ajustado",
    ),
    PriceField.VOLUME: (
        "stücke, stuecke, stück, stückzahl, stückumsatz, umsatz in stück, umsatz stück, shares traded, "
        "total traded quantity, number of shares, vaihto kpl, forgalom db",
        "volume, vol, volumen, volumi, wolumen, wol, volym, volum, volyymi, объём, hacim, hac, objem, "
        "όγκος, total volume, real volume, mennyiség, total volym, wolumen obrotu",
        "quantity, quantité, quantidade, antal, antall, määrä, v",
    ),
    PriceField.TICKS: ("tick volume, tickvol",),
    PriceField.CHANGE: (
        "change, chg, +/- %, var, variation, variação, variación, fark, изм, zmiana, änderung, muutos, změna",
    ),
    PriceField.SYMBOL: ("symbol, ticker, symbole, símbolo, тикер, sembol, tickers, symbols",),
}
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia tammikuuta январь января "
    "ocak leden ledna",
    "february februar février febrero febbraio fevereiro februari luty lutego helmikuuta февраль февраля "
    "şubat únor února",
    "march mar märz maerz mrz mars marzo março maart mrt marts marzec marca maaliskuuta март марта mart "
    "březen března",
    "april avril abril aprile kwiecień kwietnia huhtikuuta апрель апреля nisan duben dubna",
    "may mai mayo maggio maio mei maj maja toukokuuta май мая mayıs květen května",
    "june juni juin junio giugno junho czerwiec czerwca kesäkuuta июнь июня haziran červen června čvn",
    "july juli juillet julio luglio julho lipiec lipca heinäkuuta июль июля temmuz červenec července čvc",
    "august août agosto augustus augusti sierpień sierpnia elokuuta август августа ağustos srpen srpna",
    "september septembre septiembre settembre setembro wrzesień września syyskuuta сентябрь сентября eylül "
    "září",
    "october oktober octobre octubre ottobre outubro październik października lokakuuta октябрь октября "
    "ekim říjen října",
    "november novembre noviembre novembro listopad listopada listopadu marraskuuta ноябрь ноября kasım",
    "december dezember décembre diciembre dicembre dezembro desember grudzień grudnia joulukuuta декабрь "
    "декабря aralık prosinec prosince",
)
_CODE_PAGES = ("cp1250", "cp1251", "cp1254", "cp1253", "iso8859-2", "cp850", "mac-roman")
_MONEY = "usd|usdt|usdc|eur|euro|gbp|chf|sek|nok|dkk|pln"
_UNIT = re.compile(rf"\(.*\)|\[.*\]|^\d\. |[ _](in )?({_MONEY}|btc|eth)$", re.IGNORECASE)
_IN_MONEY = re.compile(rf"[$€£]|(?<![a-z])({_MONEY})\b", re.IGNORECASE)
_SCALE = re.compile(r"000|\b(k|m|mm|mn|mio|mln|mrd|tsd|tys|thousands?|millions?|lots?)\b", re.IGNORECASE)
_ADJUSTED = re.compile(r"[(\[].*\b(?<!no[nt][ -])(?<!nicht )(adj|bereinigt|ajust)", re.IGNORECASE)
_PREVIOUS = re.compile(r"[(\[].*\b(prev|prior|vortag|veille|anterior|pr[eé]c[eé]d)", re.IGNORECASE)
_OF_PRICE = re.compile(
    r"^(coursde?|coursle|precio(de)?|prezzo(di)?|preco(de)?|kurs|cena|цена)"
    r"|(price|preis|pris|koers|kurs|kurssi|cena|kurz)$"
)
_LAST_RANK = 9


@lru_cache(4096)
def field_of(heading: str) -> tuple[PriceField, int] | None:
    """Return the field that a heading names, and its rank among that field's headings: lowest is best."""
    if "%" in heading:
        return PriceField.CHANGE, 0
    if _PREVIOUS.search(heading):
        return None
    known, word = _fields(), letters_of(_UNIT.sub("", heading.strip()))
    meaning = known.get(letters_of(heading)) or known.get(word) or known.get(_OF_PRICE.sub("", word))
    if meaning and meaning[0] == PriceField.CLOSE and _ADJUSTED.search(heading):
        return PriceField.ADJUSTED, 0
    if meaning and meaning[0] == PriceField.VOLUME and _IN_MONEY.search(heading):
        return PriceField.VOLUME, _LAST_RANK
    return meaning


def names_a_unit(volume_heading: str) -> bool:
    """Whether a volume is no count of shares, by a heading such as `Volume (000s)` or `Volume USD`."""
    return bool(_IN_MONEY.search(volume_heading) or _SCALE.search(volume_heading))


@lru_cache(4096)
def month_of(word: str) -> int | None:
    return _months().get(letters_of(word))


@cache
def _fields() -> dict[str, tuple[PriceField, int]]:
    words = {
        word: (field, rank)
        for field, ranks in _HEADINGS.items()
        for rank, line in enumerate(ranks)
        for word in line.split(", ")
    }
    garbled = {spelling: meaning for word, meaning in words.items() for spelling in _garbled(word)}
    return garbled | {letters_of(word): meaning for word, meaning in words.items() if letters_of(word)}


@cache
def _months() -> dict[str, int]:
    """Map each name of a month to its number.

    A name may be cut to three letters or more, if no other month starts so.
    """
    names = {name: month for month, line in enumerate(_MONTHS, 1) for name in line.split()}
    starts: dict[str, set[int]] = {}
    for name, month in names.items():
        for length in range(3, len(name) + 1):
            starts.setdefault(letters_of(name[:length]), set()).add(month)
    short = {start: min(months) for start, months in starts.items() if len(months) == 1}
    return short | {letters_of(name): month for name, month in names.items()}


def _garbled(word: str) -> Iterator[str]:
    """Yield the ways that a word comes out of the decoder, which takes every code page for Windows-1252."""
    if word.isascii():
        return
    for page in _CODE_PAGES:
        for cased in {word, word.capitalize(), word.title(), word.upper(), word.replace("ё", "е").title()}:
            with suppress(UnicodeEncodeError):
                spelling = letters_of(TextDecoder("").feed(cased.encode(page), final=True))
                if len(spelling) > 2:
                    yield spelling
