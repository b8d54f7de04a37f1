"""No package but the store writes or deletes."""

import ast
from pathlib import Path

import pytest

import brainggm

PACKAGE = Path(brainggm.__file__).parent
# These keep to folders of their own: the download and kernel caches, and a temporary folder.
OUTSIDE_OUTPUT_FOLDERS = (
    "datasets/_cache.py",
    "_kernels/_compiling.py",
    "extraction/_confounds.py",
)
METHODS = {
    *("write_text", "write_bytes", "touch", "mkdir", "makedirs", "unlink", "rmdir", "rmtree"),
    *("symlink_to", "hardlink_to", "to_filename", "tofile", "copyfile", "copytree", "copy2"),
}
FUNCTIONS = {"os.remove", "os.rename", "os.replace", "shutil.move", "shutil.copy"}
# These are harmless when they render into memory.
RENDERERS = {"savefig", "to_csv", "save", "savez", "savez_compressed", "savetxt", "savemat"}
BUFFERS = {"stream", "buffer", "image"}


def changes_files(call):
    name = ast.unparse(call.func)
    method = name.rpartition(".")[2]
    if method in RENDERERS:
        return bool(call.args) and ast.unparse(call.args[0]) not in BUFFERS
    if method == "open":
        given = [*call.args, *(k.value for k in call.keywords if k.arg == "mode")]
        texts = [set(a.value) for a in given if isinstance(getattr(a, "value", None), str)]
        return any(text <= set("rwxabt+") and text & set("wxa+") for text in texts)
    if method in ("replace", "rename") and len(call.args) == 1 and not call.keywords:
        return isinstance(call.args[0], ast.Name | ast.BinOp) and name != "replace"
    return method in METHODS or name in FUNCTIONS


def writes_in(code):
    calls = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call))
    return [ast.unparse(call) for call in calls if changes_files(call)]


@pytest.mark.parametrize(
    "code",
    ["path.unlink()", "open(path, 'w')", "path.open(mode='ab')", "a.replace(b)", "t.to_csv(path)"],
)
def test_the_search_finds_writes(code):
    assert writes_in(code)


def test_no_other_package_writes_or_deletes():
    found = {
        str(path.relative_to(PACKAGE)): writes
        for path in PACKAGE.rglob("*.py")
        if "_store" not in path.parts and not any(map(path.match, OUTSIDE_OUTPUT_FOLDERS))
        if (writes := writes_in(path.read_text(encoding="utf-8")))
    }
    assert found == {}
