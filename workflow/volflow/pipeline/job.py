"""The text that tells one job what to do. Snakemake reruns the job when this text changes."""

from collections.abc import Sequence

from pydantic_core import to_json

from volflow.fingerprint import fingerprint

COMMAND = "{params.python} -m volflow.stages {params.job:q} --log {log:q} --threads {threads}"


def job(stage: str, *, also_uses: Sequence[str] = (), **settings: object) -> str:
    """Describe a call of `volflow.stages.<stage>.run(results, **settings)`.

    Pass only the settings that the stage reads. `also_uses` names the modules and data folders
    that it loads by name, which its import statements do not show.
    """
    code = fingerprint(f"volflow.stages.{stage}", *also_uses)
    return to_json({"stage": stage, "code": code, "settings": settings}, by_alias=True).decode()
