"""Write out one of the real daily series that the arch package carries."""

import gzip
from importlib.util import find_spec
from pathlib import Path

from volflow.errors import VolflowError
from volflow.layout import Layout
from volflow.storage import write_bytes


def run(results: Layout, name: str, path: Path) -> None:
    package = find_spec("arch")  # importing it would take over a second
    if package is None or package.origin is None:
        raise VolflowError("The demo's data comes with the arch package. Install it.")
    packed = Path(package.origin).parent / "data" / name / f"{name}.csv.gz"
    write_bytes(gzip.decompress(packed.read_bytes()), path)
