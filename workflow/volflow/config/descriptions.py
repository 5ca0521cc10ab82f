"""What the docstrings say of each section and key, for the reference and the schema."""

import ast
import inspect
from functools import cache
from itertools import pairwise

from volflow.config.base import Section


def summary(section: type[Section]) -> str:
    return " ".join((section.__doc__ or "").split())


@cache
def docstrings(section: type) -> dict[str, str]:
    """The text under each field. Pydantic can gather it too, but then at every import."""
    found: dict[str, str] = {}
    for base in reversed(section.__bases__):
        found |= docstrings(base) if issubclass(base, Section) else {}
    body = ast.parse(inspect.getsource(section)).body[0]
    for field, below in pairwise(ast.iter_child_nodes(body)):
        match field, below:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = text
    return found
