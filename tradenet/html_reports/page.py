"""One self-contained HTML page, for any report: no script, nothing fetched, light and dark.

Each function takes plain text and gives HTML. Only arguments called `parts` are HTML already.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from html import escape

MAX_ROWS = 500
MAX_CELL_CHARACTERS = 400

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
:root{color-scheme:light dark;--page:#f3f4f6;--card:#fff;--line:#e4e7eb;--ink:#14181f;--muted:#66707e;
--main:#1c54c4;--good:#08804f;--bad:#c42b37;--warm:#c77700;--plum:#8445c9}
@media(prefers-color-scheme:dark){:root{--page:#0e1116;--card:#181d25;--line:#2a323e;--ink:#edf0f4;
--muted:#97a2b1;--main:#79a8ff;--good:#4cd497;--bad:#ff8a8f;--warm:#f5b84f;--plum:#c59bff}}
*{box-sizing:border-box}
body{max-width:1120px;margin:0 auto;padding:28px 16px;background:var(--page);color:var(--ink);
font:15px/1.45 system-ui,sans-serif;font-variant-numeric:tabular-nums;overflow-wrap:anywhere}
h1{margin:0;font-size:26px}h2,figcaption b{margin:0;font-size:16px}h2{margin-bottom:8px}
header p{margin:4px 0 0;color:var(--muted)}
section,figure,.tiles div{margin:14px 0 0;padding:14px 18px;background:var(--card);border-radius:10px;
border:1px solid var(--line);break-inside:avoid;min-width:0}
.tiles,.pair{column-gap:14px}
.pair{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(380px,100%),1fr))}
.tiles span,dt,th,small,figcaption span{color:var(--muted)}
.tiles span{font-size:13px}.tiles b{display:block;font-size:23px;white-space:nowrap}
.tiles{display:flex;flex-wrap:wrap}.tiles div{flex:1 0 auto}.tiles+ul{margin-top:12px}
dl{margin:0}dl div{display:flex;justify-content:space-between;gap:16px;padding:4px 0}
dl div+div,td{border-top:1px solid var(--line)}dd{margin:0;text-align:right}ul{margin:0;padding-left:18px}
.rows{max-height:460px;overflow:auto}table{width:100%;border-collapse:collapse;font-size:13px}
th,td{padding:4px 14px 4px 0;text-align:left;white-space:nowrap}.number{text-align:right}
th{position:sticky;top:0;background:var(--card)}
figcaption{display:flex;flex-wrap:wrap;gap:2px 16px;align-items:baseline}figcaption b{margin-right:auto}
figcaption span{font-size:13px}figcaption i{display:inline-block;margin-right:6px;background:currentColor}
.stroke{width:16px;height:2px;vertical-align:middle}.up,.down{width:10px;height:9px}
.up{clip-path:polygon(50% 0,100% 100%,0 100%)}.down{clip-path:polygon(0 0,100% 0,50% 100%)}
.plot{padding:16px 8px 22px 58px}.plot>svg{display:block;width:100%}svg{overflow:visible}
text{fill:var(--muted);font-size:12px}.x{text-anchor:middle}.y{text-anchor:end}
.grid{stroke:var(--line)}.zero{stroke:var(--muted);opacity:.6}
.line{fill:none;stroke:currentColor;stroke-width:1.4;stroke-linejoin:round;vector-effect:non-scaling-stroke}
.line.muted{stroke-width:1}.area{fill:currentColor;opacity:.16}.marks{fill:currentColor}
.main{color:var(--main)}.muted{color:var(--muted)}.good{color:var(--good)}.bad{color:var(--bad)}
.warm{color:var(--warm)}.plum{color:var(--plum)}
@media(max-width:640px){.odd{display:none}figure{padding:12px 10px}}
"""


def page(title: str, subtitles: Iterable[str], parts: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n<body><header><h1>{escape(title)}</h1>"
        + "".join(f"<p>{escape(each)}</p>" for each in subtitles if each)
        + "</header>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def section(title: str, *parts: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{''.join(parts)}</section>"


def side_by_side(parts: Iterable[str]) -> str:
    return f'<div class="pair">{"".join(parts)}</div>'


def tiles(figures: Iterable[tuple[str, str, str]]) -> str:
    """Render headline figures. Each is a label, a value, and `good`, `bad` or nothing for its colour."""
    each = (
        f'<div><span>{escape(label)}</span><b class="{escape(colour)}">{escape(value)}</b></div>'
        for label, value, colour in figures
    )
    return f'<div class="tiles">{"".join(each)}</div>'


def bullets(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def facts(figures: Mapping[str, object]) -> str:
    """Render figures as a list of labels and values."""
    pairs = (labelled(key, value) for key, value in figures.items())
    lines = (f"<div><dt>{escape(label)}</dt><dd>{escape(text)}</dd></div>" for label, text in pairs)
    return f"<dl>{''.join(lines)}</dl>"


def table(rows: Sequence[Mapping[str, object]]) -> str:
    """Render the first `MAX_ROWS` rows as a table, without the columns that are empty in them."""
    shown = rows[:MAX_ROWS]
    styles = {
        key: ' class="number"' if any(isinstance(row[key], Decimal | int | float) for row in shown) else ""
        for key in (shown[0] if shown else ())
        if any(row[key] is not None for row in shown)
    }
    head = "".join(f"<th{style}>{escape(heading(key))}</th>" for key, style in styles.items())
    body = "".join(
        f"<tr>{''.join(f'<td{style}>{escape(written(row[key]))}</td>' for key, style in styles.items())}</tr>"
        for row in shown
    )
    more = f"<small>The first {MAX_ROWS} of {len(rows):,} rows.</small>" if len(rows) > MAX_ROWS else ""
    return f'<div class="rows" tabindex="0"><table><tr>{head}</tr>{body}</table></div>{more}'


def heading(key: str) -> str:
    """Turn a key such as `mean_price` into `Mean price`."""
    words = str(key).replace("_", " ")
    return words[:1].upper() + words[1:]


def labelled(key: str, value: object) -> tuple[str, str]:
    """Return a figure's label and text, as people read them. The unit that ends its key goes to its value."""
    stem, _, unit = str(key).rpartition("_")
    if unit == "percent" and stem:
        return heading(stem), "-" if value is None else f"{written(value)}%"
    if unit == "seconds" and stem and isinstance(value, int):
        return f"{heading(stem)} duration", duration(value)
    return heading(key), written(value) or "-"


def duration(seconds: int) -> str:
    """Write seconds as in `1 h 5 min`."""
    parts = zip(
        (*divmod(seconds // 3600, 24), *divmod(seconds % 3600, 60)), ("d", "h", "min", "s"), strict=True
    )
    return " ".join(f"{count:,} {unit}" for count, unit in parts if count) or "0 s"


def written(value: object) -> str:
    """Write a value as people read it, with separators in its thousands."""
    match value:
        case None:
            return ""
        case bool():
            return "yes" if value else "no"
        case Decimal():
            return f"{value:,f}"
        case float():
            return f"{value:,.8g}"
        case int():
            return f"{value:,}"
        case datetime():
            return value.isoformat(" ")
        case date():
            return value.isoformat()
    return str(value)[:MAX_CELL_CHARACTERS]
