"""The studies take too long to run here. At least every name that they take from the package must exist."""

import ast
import importlib

import pytest
from support import ROOT

SCRIPTS = sorted(path for folder in ("studies", "benchmarks") for path in (ROOT / folder).rglob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: str(path.relative_to(ROOT)))
def test_what_a_script_imports_exists(script):
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("observer_nodes"):
            if node.module.startswith("observer_nodes.ros"):
                pytest.importorskip("rclpy")
            module = importlib.import_module(node.module)
            for name in (alias.name for alias in node.names):
                assert hasattr(module, name) or importlib.util.find_spec(f"{node.module}.{name}"), name
