"""Finds the mutants of a source file with Cosmic Ray's operators, and draws a seeded sample of them.

A mutant's id is made of its file, its function, the text of its line and the change. So it outlives edits
elsewhere, and so does its place in the sample, which goes by a hash of the seed and the id.
"""

import ast
import difflib
import hashlib
import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

# Left out: shifts and powers, which only crash and would flatter the rate; `is` for `==`, which is the same
# for the enums that it mostly meets; and the operators that need to be told a variable's name.
_LEFT_OUT = re.compile(
    r"_(Pow|RShift|LShift|BitXor|Invert)$|_(Add|Sub|Mul|Div|FloorDiv|Mod)_Bit|Variable"
    r"|_(Eq|NotEq|Lt|LtE|Gt|GtE)_Is|_Is(Not)?_(Eq|NotEq|Lt|LtE|Gt|GtE)$"
)
OPERATORS = {name: get_operator(name)() for name in operator_names() if not _LEFT_OUT.search(name)}
SMALLEST_SETTING = 100  # A timeout or a bound as large as this is as right with one more or less.


@dataclass(frozen=True)
class Mutant:
    id: str
    site: str  # Shared by the mutants of one token.
    path: str
    scope: str
    line: int
    lines: range | None  # Of its statement. None if that runs when the module is imported.
    source: str
    operator: str
    occurrence: int

    def code(self):
        return mutate_code(self.source, OPERATORS[self.operator], self.occurrence)

    def diff(self):
        changes = difflib.unified_diff(self.source.splitlines(), self.code().splitlines(), n=1, lineterm="")
        return "\n".join(list(changes)[3:])


def mutants_of(path, source):
    tree, texts = ast.parse(source), source.splitlines()
    skipped = [_span(node) for node in _declarations(tree)]
    places, seen = _places(tree), Counter()
    line_names = {}
    for number, text in enumerate(texts, 1):
        name = (places.get(number, ("", None))[0], text.strip())
        line_names[number] = (*name, seen[name])
        seen[name] += 1
    nodes = list(ast_nodes(get_ast(source)))
    for operator_name, operator in OPERATORS.items():
        starts = [start for node in nodes for start, _ in operator.mutation_positions(node)]
        variants = Counter()
        for occurrence, (line, column) in enumerate(starts):
            if any(first <= (line, column) < end for first, end in skipped):
                continue
            indent = len(texts[line - 1]) - len(texts[line - 1].lstrip())
            site = _digest(path, line_names[line], column - indent)
            variants[site] += 1
            scope, lines = places.get(line, ("", None))
            id = _digest(site, operator_name, variants[site])
            yield Mutant(id, site, path, scope, line, lines, source, operator_name, occurrence)


def draw(mutants, seed, count):
    """One mutant at each of `count` tokens, so that a token with many replacements weighs no more."""
    by_site = defaultdict(list)
    for mutant in mutants:
        by_site[mutant.site].append(mutant)
    drawn = []
    for site in sorted(by_site, key=lambda site: _digest(seed, site)):
        if len(drawn) == count:
            break
        candidates = sorted(by_site[site], key=lambda mutant: _digest(seed, mutant.id))
        if mutant := next(filter(_compiles, candidates), None):
            drawn.append(mutant)
    return drawn


def _compiles(mutant):
    try:
        compile(mutant.code(), mutant.path, "exec")
    except SyntaxError:
        return False
    return True


def _digest(*parts):
    return hashlib.blake2b(repr(parts).encode(), digest_size=5).hexdigest()


def _span(node):
    return (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)


def _declarations(tree):
    """The nodes that are no logic: types, a class's options, and large settings."""
    for node in ast.walk(tree):
        yield from filter(None, (getattr(node, "annotation", None), getattr(node, "returns", None)))
        match node:
            case ast.ClassDef():
                yield from (*node.keywords, *node.decorator_list)
            case ast.If(test=ast.Name(id="TYPE_CHECKING")):
                yield node
            case ast.Call(func=ast.Name(id="isinstance"), args=[_, types]):
                yield types
    for node in tree.body:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)]) if not name.isupper():
                yield node  # A type's alias.
            case ast.Assign(value=ast.Constant(value=int(value))) if value >= SMALLEST_SETTING:
                yield node


def _places(tree):
    """For each line, its function or class, and the lines of its statement if that is in a function."""
    places = {}

    def visit(parent, scope, is_in_function):
        for node in ast.iter_child_nodes(parent):
            is_function = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
            is_scope = is_function or isinstance(node, ast.ClassDef)
            name = f"{scope}.{node.name}".lstrip(".") if is_scope else scope
            if isinstance(node, ast.stmt):
                first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
                lines = range(first, node.end_lineno + 1)
                places.update(dict.fromkeys(lines, (name, lines if is_in_function else None)))
            visit(node, name, is_in_function or is_function)

    visit(tree, "", False)
    return places
