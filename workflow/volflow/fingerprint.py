"""A hash of the code that a job runs, so that editing it reruns that job and no other."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parent

# Import name to the distributions whose version can change a result.
_LIBRARIES = {
    "exchange_calendars": ("exchange-calendars",),
    "fastexcel": ("fastexcel",),
    "jax": ("jax", "jaxlib"),
    "matplotlib": ("matplotlib",),
    "numpy": ("numpy",),
    "optax": ("optax",),
    "polars": ("polars",),
    "scipy": ("scipy",),
}


def fingerprint(*modules: str) -> str:
    """Hash these modules, all of volflow that they import, and the numeric libraries' versions."""
    return _fingerprint(frozenset(modules))


@cache
def _fingerprint(modules: frozenset[str]) -> str:
    parts: dict[str, str] = {}
    pending = list(modules)
    while pending:
        name = pending.pop()
        if name in parts:
            continue
        parts[name], imports = _describe(name)
        pending.extend(imports)
    known = sorted((name, part) for name, part in parts.items() if part)
    return hashlib.sha256(repr(known).encode()).hexdigest()[:16]


@cache
def _describe(name: str) -> tuple[str, tuple[str, ...]]:
    """Return what identifies one module's behaviour, and the modules that it imports."""
    top, *rest = name.split(".")
    if top != "volflow":
        return " ".join(version(each) for each in _LIBRARIES.get(top, ())), ()
    path = _PACKAGE.joinpath(*rest)
    if path.is_dir() and not (path / "__init__.py").exists():  # data files, such as templates
        files = sorted(each for each in path.rglob("*") if each.is_file())
        return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest(), ()
    if not rest or not path.with_suffix(".py").is_file():  # a package, or a name inside a module
        return "", ()
    source = path.with_suffix(".py").read_bytes()
    return hashlib.sha256(source).hexdigest(), tuple(_imports(ast.parse(source)))


def _imports(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (_unit(alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        yield _unit(node.module)
        yield from (_unit(f"{node.module}.{alias.name}") for alias in node.names)
    else:
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imports(child)


def _unit(name: str) -> str:
    return name if name.startswith("volflow") else name.partition(".")[0]
