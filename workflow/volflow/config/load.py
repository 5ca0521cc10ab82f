"""From YAML files to a checked config."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from volflow.config.problems import validated
from volflow.config.root import Config
from volflow.errors import VolflowError

DEFAULT_CONFIG = Path("config/config.yaml")


def load_config(given: Mapping[str, Any], files: Sequence[Path | str] = ()) -> Config:
    """Check what Snakemake has gathered from `files` and its command line.

    The default file is read only if no other was named, so a user's file replaces the demo
    and is never merged with it.
    """
    for file in files:
        read_yaml(Path(file))  # Snakemake's own reader lets a repeated key replace the first
    if not files and "assets" not in given:
        files, given = [DEFAULT_CONFIG], _merged(read_yaml(DEFAULT_CONFIG), given)
    return validated(Config, dict(given), ", ".join(map(str, files)) or "The config")


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = yaml.load(file, _Loader)
    except FileNotFoundError:
        raise VolflowError(
            f"there is no {path}. Name a config with --configfile, or start a project with "
            "`volflow init DIR`."
        ) from None
    except (yaml.YAMLError, ValueError) as error:
        raise VolflowError(f"{path} is not valid YAML. Correct it here:\n{error}") from None
    if not isinstance(content, dict):
        raise VolflowError(f"{path} must be a mapping with `assets` among its keys.")
    return content


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return dict(base) | {key: _merged(base.get(key), value) for key, value in changes.items()}


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"'{key.value}' is already defined on line {seen[key.value]}"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen[key.value] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)
