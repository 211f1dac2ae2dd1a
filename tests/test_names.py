"""One word has one meaning, so a search for a class finds one."""

import ast
from collections import defaultdict
from importlib import import_module
from pathlib import Path

from tests.release.python_api import MODULES, UNNAMED

ROOT = Path(__file__).parents[1]


def public_classes():
    """These cannot be renamed, so an inner class may share a name with them."""
    exports = [getattr(module, name) for module in map(import_module, MODULES) for name in module.__all__]
    return {f"{each.__module__}:{each.__name__}" for each in exports if isinstance(each, type)} | {
        *UNNAMED.values()
    }


def test_no_two_inner_classes_share_a_name():
    public, modules = public_classes(), defaultdict(list)
    for path in sorted(ROOT.glob("tradenet/**/*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef) and f"{module}:{node.name}" not in public:
                modules[node.name].append(module)
    assert modules and {name: found for name, found in modules.items() if len(found) > 1} == {}
