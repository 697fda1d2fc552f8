"""Every threshold and every finding stands once, and is used."""

import ast
from pathlib import Path

import mzlite
from mzlite import findings, limits

PACKAGE = Path(mzlite.__file__).parent
OTHERS = [file for file in PACKAGE.rglob("*.py") if file.name not in ("limits.py", "findings.py")]
NODES = [node for file in OTHERS for node in ast.walk(ast.parse(file.read_text("utf-8")))]


def test_each_limit_is_set_once_and_used():
    body = ast.parse(Path(limits.__file__).read_text("utf-8")).body
    names = [node.targets[0].id for node in body if isinstance(node, ast.Assign)]
    used = {getattr(node, "attr", None) or getattr(node, "id", None) for node in NODES}
    assert sorted(names) == sorted(set(names) & used)


def test_each_code_has_one_message_and_is_raised():
    codes = [code for group in findings.GROUPS.values() for code in group]
    written = {node.value for node in NODES if isinstance(node, ast.Constant)}
    assert sorted(codes) == sorted(set(codes) & written)
