"""Imports point one way, as docs/architecture.md has it."""

import ast

from support import ROOT

BASICS = {"_version", "arrays", "caching", "cores", "errors", "terminal", "writing"}
MAY_IMPORT = {
    **dict.fromkeys([*BASICS, "model", "store"], ""),
    "solvers": "model",
    "readers": "model",
    "valuation": "model solvers",
    "calibration": "model readers",
    "reporting": "store",
    "sweep.defining": "model readers store valuation",
    "sweep.planning": "model store valuation sweep.defining",
    "sweep.clusters": "readers",
    "sweep.batch": "readers store sweep.defining sweep.planning sweep.clusters",
    "sweep.running": "model store valuation sweep.defining sweep.planning sweep.clusters sweep.batch",
}


def layer(module):
    parts = module.split(".")[1:]
    return ".".join(parts[:2]) if parts[:1] == ["sweep"] else "".join(parts[:1])


def test_no_module_imports_from_above_it():
    upward = []
    for path in (ROOT / "glwb_dask").rglob("*.py"):
        own = layer(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for node in ast.walk(ast.parse(path.read_text())) if own in MAY_IMPORT else ():
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
            modules = [f"{node.module}.{name}" for name in names] if isinstance(node, ast.ImportFrom) else names
            allowed = {own, *BASICS, *MAY_IMPORT[own].split()}
            upward += [(path.name, m) for m in modules if m.startswith("glwb_dask") and layer(m) not in allowed]
    assert upward == []


def test_no_range_hides_a_condition():
    found = [
        (path.name, node.lineno)
        for path in (ROOT / "glwb_dask").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "range"
        if any(isinstance(part, ast.IfExp | ast.Compare | ast.BoolOp) for part in ast.walk(node))
    ]
    assert found == []


def test_kernels_know_nothing_of_the_contract():
    terms = {"contract", "schedule", "rules", "terms", "actions"}
    for path in (ROOT / "glwb_dask/solvers/tree_imex").rglob("*.py"):
        imports = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        if any(node.module == "glwb_dask.solvers.compilation" for node in imports):
            assert not terms & {node.module.rpartition(".")[2] for node in imports}, path


def test_numbas_private_parts_are_used_in_two_files():
    private = [
        "._final_module",
        "_nrt",
        *(f"numba.core.{name}" for name in ("caching", "codegen", "compiler", "typing")),
    ]
    users = {path.name for path in (ROOT / "glwb_dask").rglob("*.py") for part in private if part in path.read_text()}
    assert users == {"numba_internals.py", "numba_addresses.py"}
