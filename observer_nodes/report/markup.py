"""HTML in which text stays text: whatever is not `Markup` is escaped on its way in."""

import html
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from observer_nodes import __version__

_STYLE = """
:root { color-scheme: light dark; --ink: #1c2330; --faint: #5b6575; --grid: #e2e6ec; --paper: #fff;
  --estimate: #0b6bcb; --truth: #1c2330; --seeker: #9a7bc4; --smoothed: #d956ad;
  --good: #1a8a4a; --warning: #c77700; --bad: #d12c2c; }
@media (prefers-color-scheme: dark) { :root { --ink: #e4e8ef; --faint: #9aa5b5; --grid: #2c3340; --paper: #14181f;
  --estimate: #5aabff; --truth: #e4e8ef; } }
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--paper); max-width: 900px;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.5em; margin-bottom: 0; } h2 { font-size: 1.15em; margin: 1.6em 0 .2em; }
p { margin: .3em 0; } .note, footer, figcaption { color: var(--faint); font-size: .9em; }
footer { margin-top: 3em; }
.verdict { border-left: 5px solid; padding: .3em 1em; margin: 1.2em 0; }
.verdict strong { font-size: 1.2em; } .verdict ul { margin: .3em 0; padding-left: 1.2em; }
.verdict li span { color: var(--ink); }
.scroll { overflow-x: auto; } table { border-collapse: collapse; margin: .6em 0; overflow-wrap: normal; }
th, td { padding: .2em .6em; border-bottom: 1px solid var(--grid); text-align: left; vertical-align: top; }
td { font-variant-numeric: tabular-nums; } th { font-size: .9em; }
details { margin: .8em 0; } summary { cursor: pointer; font-weight: 600; }
figure { margin: .5em 0; break-inside: avoid; } figcaption b { color: var(--ink); margin-right: .6em; }
figcaption span span { margin: 0 .3em 0 .8em; } figure > svg { width: 100%; display: block; }
text { font-size: 11px; fill: var(--faint); } .grid { color: var(--grid); }
path { fill: none; stroke: currentColor; stroke-width: 1.3; stroke-linejoin: round; stroke-linecap: round; }
path.solid { fill: currentColor; } path.band { fill: currentColor; stroke: none; } .band { opacity: .25; }
path.dots { stroke-width: 5; } path.end { stroke-width: 11; } path.dashed { stroke-dasharray: 4 4; }
path.fixes { stroke-width: 3; opacity: .55; }
path.grid { stroke-width: 1; } path.bar { stroke-width: 11; stroke-linecap: butt; }
.estimate { color: var(--estimate); } .truth { color: var(--truth); } .seeker { color: var(--seeker); }
.smoothed { color: var(--smoothed); }
.good { color: var(--good); } .warning { color: var(--warning); } .bad { color: var(--bad); }
.faint { color: var(--faint); } .c0 { color: #0b6bcb; } .c1 { color: #e07b00; } .c2 { color: #1a8a4a; }
.c3 { color: #d12c2c; } .c4 { color: #8a5cc7; } .c5 { color: #8c564b; } .c6 { color: #d956ad; }
.c7 { color: #7f7f7f; } .c8 { color: #a3a410; } .c9 { color: #12a5b5; }
"""
COLOURS = tuple(f"c{index}" for index in range(10))
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"  # the page loads nothing and runs nothing


class Markup(str):
    """Text that is HTML already."""


def join(parts: Iterable[object]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(str(part)) for part in parts))


def tag(name: str, *content: object, style: str = "", **attributes: object) -> Markup:
    """Return an element. `style` is its class, and an underscore in an attribute's name is a hyphen."""
    attributes |= {"class": style} if style else {}
    listed = "".join(f' {key.replace("_", "-")}="{html.escape(str(value))}"' for key, value in attributes.items())
    return Markup(f"<{name}{listed}>{join(content)}</{name}>")


def section(title: str, note: str, *content: object) -> Markup:
    return tag("section", tag("h2", title), tag("p", note, style="note") if note else "", *content)


def folded(title: str, *content: object) -> Markup:
    return tag("details", tag("summary", title), *content)


def shown(value: object) -> str:
    """Return a table's cell: a number to three digits, and a dash for what is not known."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    head = tag("tr", *(tag("th", heading) for heading in headings))
    body = (tag("tr", *(tag("td", shown(cell)) for cell in row)) for row in rows)
    return tag("div", tag("table", head, *body), style="scroll")


def text_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return the same for a terminal."""
    lines = [list(headings), *([shown(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def write_page(folder: Path, title: str, subtitle: str, *content: object) -> None:
    """Write `report.html`, which needs no other file."""
    head = Markup(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><style>{_STYLE}</style>'
    )
    heading = tag("header", tag("h1", title), tag("p", subtitle, style="note"))
    body = tag("body", heading, tag("main", *content), tag("footer", f"observer_nodes {__version__}"))
    page = tag("html", tag("head", head, tag("title", title)), body, lang="en")
    (folder / "report.html").write_bytes(f"<!DOCTYPE html>\n{page}\n".encode(errors="replace"))


def read_page(folder: Path) -> Markup:
    """Return the content that `write_page` was given."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    return Markup(page.partition("<main>")[2].rpartition("</main>")[0])
