"""Links, names of files, and every command, whether or not it can be run here."""

import ast
import re
from contextlib import suppress

import click
import pytest

from tests.docs.examples import commands, parse_line
from tests.docs.pages import PAGES, ROOT, all_blocks, anchors, code_spans, links, name_of
from tradenet.brokers.registry import parse_broker_url
from tradenet.cli.main import tradenet
from tradenet.data.registry import from_text, kinds, make
from tradenet.errors import BadInput
from tradenet.home.arbiter_url import parse_arbiter
from tradenet.mesh.host_port import parse_address

CHECKED_LANGUAGES = {"sh", "console", "python", "toml", "json", "csv", "text"}
PEERS = sorted(ROOT.glob("peers/**/*.py"))
FILES_WITH_COMMANDS = [*PEERS, *sorted(ROOT.glob("configs/*.toml"))]

each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def check_source(text):
    if "://" in text or text.partition("?")[0] in kinds():
        make(from_text(text))  # A source's constructor does no I/O.


READERS = {
    "broker": parse_broker_url,
    "arbiter": parse_arbiter,
    "listen": parse_address,
    "tws": parse_address,
    "source": check_source,
    "sources": lambda texts: list(map(check_source, texts)),
}


def check(command):
    if command.arguments is None:
        return
    with suppress(click.exceptions.Exit):  # After --help or --version.
        for name, value in command.context.params.items():
            if name in READERS and value is not None:
                READERS[name](value)
        check_flags(command.arguments)  # `advise` and `target` leave theirs until they are invoked.


def check_flags(words):
    command = tradenet
    while words and isinstance(command, click.Group) and re.fullmatch(r"[a-z][a-z-]*", words[0]):
        name, *words = words
        if (command := command.get_command(None, name)) is None:
            raise click.NoSuchCommand(name)
    known = {"--help", *(flag for parameter in command.params for flag in parameter.opts)}
    for word in words:
        if (flag := re.match(r"\[?(--[a-z-]+)", word)) and flag[1] not in known:
            raise click.NoSuchOption(flag[1])


@each_page
def test_links_and_anchors_resolve(page):
    for link in links(page):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link


def test_the_readme_links_every_page():
    linked = {ROOT / link.partition("#")[0] for link in links(ROOT / "README.md")}
    assert set(ROOT.glob("docs/*.md")) - linked == set()


@each_page
def test_files_that_are_named_exist(page):
    named = re.findall(r"(?<!\S)(?:tradenet|tests|configs|peers)/[\w/.-]*", " ".join(code_spans(page)))
    assert [path for path in named if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("block", all_blocks("sh", "console"), ids=str)
def test_commands_parse(block):
    for command in commands(block):
        check(command)


@each_page
def test_commands_in_the_text_have_their_flags(page):
    for span in code_spans(page):
        if span.startswith("tradenet ") and not span.startswith("tradenet exchange:"):
            check_flags(span.split()[1:])


@pytest.mark.parametrize("path", FILES_WITH_COMMANDS, ids=name_of)
def test_commands_in_comments_parse(path):
    for line in re.findall(r"^[# ]*(tradenet [a-z]+ .*[^.\n])$", path.read_text(), re.MULTILINE):
        check(parse_line(line, name_of(path)))


@pytest.mark.parametrize(
    "line",
    [
        "tradenet stats",
        "tradenet data candles AAPL",
        "tradenet init --broker 'ib://127.0.0.1:4002?client_id=7'",
        "tradenet init desk --name ash --broker 'ib://127.0.0.1:4002?client=7'",
        "tradenet advise buy 1 AAPL --price 5",
        "my-strategy | tradenet advise --files -",
        "TOKEN=$(tradenet console token)",
        "sudo -u tradenet /opt/bin/tradenet join a --listen 10.0.0.2:7400 --hom /var/lib/tradenet",
        "tradenet data bars AAPL --source 'paper?address=x'",
    ],
)
def test_a_wrong_command_is_noticed(line):
    with pytest.raises((click.UsageError, BadInput)):
        check(parse_line(line, "here"))


def test_examples_import_only_what_is_public():
    public = set(re.findall(r"\btradenet(?:\.\w+)+", (ROOT / "tests/release/public.txt").read_text()))
    public |= {name.rpartition(".")[0] for name in public}
    texts = [block.text for block in all_blocks("python")] + [path.read_text() for path in PEERS]
    imported = {
        f"{node.module}.{alias.name}"
        for text in texts
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("tradenet")
        for alias in node.names
    }
    assert imported and imported - public == set()


def test_no_example_escapes_by_its_language():
    assert [str(block) for block in all_blocks() if block.language not in CHECKED_LANGUAGES] == []
    for block in all_blocks("text"):
        assert not re.search(r"^(\$ )?tradenet [a-z]+( |$)", block.text, re.MULTILINE), str(block)
        if re.fullmatch(r"\w+://\S+\n", block.text):
            parse_broker_url(block.text.strip())


def test_the_modules_that_the_architecture_names_exist():
    spans = code_spans(ROOT / "docs/architecture.md")
    named = [span for span in spans if re.fullmatch(r"[a-z_]+(\.[a-z_]+)+", span) and span != "tradenet.toml"]
    roots = (ROOT / "tradenet", ROOT / "tradenet/core/trading")
    places = {name: [root / name.replace(".", "/") for root in roots] for name in named}
    missing = [
        n
        for n, paths in places.items()
        if not any(p.is_dir() or p.with_suffix(".py").exists() for p in paths)
    ]
    assert named and missing == []
