"""A kernel's cache must be renewed by every edit that can change it, and by no other."""

import ast
import shutil

import pytest
from helpers import ROOT

from neuralbp._jit import digest
from neuralbp.bp.kernels import batch

BATCH, SAMPLING, ADJOINT = (
    f"neuralbp.{name}" for name in ("bp.kernels.batch", "problems.sampling", "nn.adjoint.sweep")
)


def digests():
    for cached in (digest._source, digest._imports, digest.source_digest):
        cached.cache_clear()
    return {module: digest.source_digest(module) for module in (BATCH, SAMPLING, ADJOINT)}


@pytest.mark.parametrize(
    ("edited", "renewed"),
    [
        ("problems/constants.py", {BATCH, ADJOINT}),
        ("_jit/simd.py", {BATCH, SAMPLING, ADJOINT}),
        ("bp/kernels/int16/blocks.py", {BATCH}),
        ("nn/adjoint/sweep.py", {ADJOINT}),
        ("decoder/decoder.py", set()),
    ],
)
def test_an_edit_renews_the_kernels_that_import_it(tmp_path, edited, renewed):
    skipped = shutil.ignore_patterns("__pycache__", "pretrained")
    copy = shutil.copytree(ROOT / "neuralbp", tmp_path / "neuralbp", ignore=skipped)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(digest, "_ROOT", tmp_path)
        with open(copy / edited, "a") as file:
            file.write("EDITED = 1\n")
        after = digests()
    assert {module for module, value in digests().items() if value != after[module]} == renewed


def test_the_cache_is_named_by_the_digest():
    assert digest.source_digest(BATCH) in batch._decode._cache._impl.filename_base


def test_imports_are_read_as_python_reads_them():
    for path in (ROOT / "neuralbp").rglob("*.py"):
        names = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
        ours = {name for name in names if name.startswith("neuralbp") and digest._source(name)}
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        assert digest._imports(module.removesuffix(".__init__")) >= ours, module
