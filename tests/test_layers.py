"""Imports point only down the layers."""

import ast
from pathlib import Path

import pytest

import gstools_sphkc as sk

ROOT = Path(sk.__file__).parent
LAYERS = [
    "_types",
    "_checks",
    "_extras",
    "_html",
    "_warnings",
    "_progress",
    "_memory",
    "_locks",
    "_threads",
    "_blas",
    "_compiled",
    "_geometry",
    "_gis",
    "_data",
    "_figures",
    "_kernels",
    "_factors",
    "_linalg",
    "_models",
    "_families",
    "_system",
    "_diagnostics",
    "_fitting",
    "_simulation",
    "_kriging",
    "_subsets",
    "_selection",
    "_globe",
    "_bridges",
    "__init__",
]


@pytest.mark.parametrize(
    "layer",
    sorted(
        {p.relative_to(ROOT).parts[0].removesuffix(".py") for p in ROOT.rglob("*.py")}
    ),
)
def test_imports_point_down(layer):
    rank = LAYERS.index(layer)
    for path in [*ROOT.glob(f"{layer}.py"), *ROOT.glob(f"{layer}/**/*.py")]:
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                module = node.module or node.names[0].name
                assert LAYERS.index(module.split(".")[0]) < rank, (path, module)
