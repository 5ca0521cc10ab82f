"""Projects outside a checkout: where the workflow is installed, and `volflow init`."""

import shlex
from pathlib import Path

from volflow.errors import VolflowError

_SNAKEFILE = """# A volflow project. Edit config/config.yaml, then run `snakemake --cores N`.

import volflow


include: volflow.snakefile()


rule default:
    default_target: True
    input:
        rules.all.input,
"""


def _workflow_root() -> Path:
    package = Path(__file__).resolve().parent
    return installed if (installed := package / "_workflow").is_dir() else package.parents[1]


def snakefile() -> str:
    """Return the path of volflow's Snakefile, for `include:` or `module`."""
    return str(_workflow_root() / "Snakefile")


def init_project(directory: Path) -> str:
    """Write a project that runs the demo, and return what to do next. Nothing is overwritten."""
    root = _workflow_root()
    files = {
        directory / path.relative_to(root): path.read_bytes()
        for path in sorted((root / "config").rglob("*.yaml"))
    }
    files[directory / "Snakefile"] = _SNAKEFILE.encode()
    if directory.is_file():
        raise VolflowError(f"{directory} is a file. Name a folder, which need not exist yet.")
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise VolflowError(
                f"{path} exists already, so nothing was written. Move it, or name another folder."
            )
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return (
        f"Wrote a project in {directory}. Its settings are in config/config.yaml. To run it:\n\n"
        f"  cd {shlex.quote(str(directory))}\n  snakemake --cores 2"
    )
