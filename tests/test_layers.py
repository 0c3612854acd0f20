"""Imports run one way: cli, sim, hw, golden."""

import ast
from pathlib import Path

import pytest

ABOVE = {
    "golden": {"rpgrappa_cli", "rpgrappa_sim", "rpgrappa_hw", "amaranth", "cocotb"},
    "hw": {"rpgrappa_cli", "rpgrappa_sim", "cocotb"},
    "sim": {"rpgrappa_cli"},
}


@pytest.mark.parametrize("layer", ABOVE)
def test_no_layer_imports_one_above(layer):
    imported = set()
    for path in (Path(__file__).parents[1] / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert "numpy" in imported
    assert not imported & ABOVE[layer]
