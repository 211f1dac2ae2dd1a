"""The project's Markdown, and the examples and links in it."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "certs/README.md",
    *sorted(ROOT.glob("docs/*.md")),
]


@dataclass(frozen=True)
class Block:
    page: Path
    line: int  # Of its first line of text.
    language: str
    text: str

    def __str__(self):
        return f"{name_of(self.page)}:{self.line}"


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page, *languages):
    """A block that names no language is taken for shell commands."""
    fences = [token for token in _tokens(page) if token.type == "fence"]
    found = [Block(page, token.map[0] + 2, token.info or "sh", token.content) for token in fences]
    return [block for block in found if not languages or block.language in languages]


def all_blocks(*languages):
    return [block for page in PAGES for block in blocks(page, *languages)]


def code_spans(page):
    return [token.content for token in _inline(page) if token.type == "code_inline"]


def links(page):
    for token in _inline(page):
        yield from (token.attrs[key] for key in ("href", "src") if key in token.attrs)
    for token in [*_tokens(page), *_inline(page)]:
        if token.type in ("html_block", "html_inline"):
            yield from re.findall(r'(?:href|src)="(.*?)"', token.content)


def anchors(page):
    """As GitHub makes them of the headings."""
    tokens = _tokens(page)
    headings = [tokens[at + 1].content for at, token in enumerate(tokens) if token.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@cache
def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def _inline(page):
    return [child for token in _tokens(page) for child in token.children or ()]
