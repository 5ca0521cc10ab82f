import pytest

from tests.papers.rebuild import ROOT, checked
from tests.papers.tables import RUNS
from volflow.config.load import load_config, read_yaml

PAGE = "| | A | B | Paper |\n|---|---|---|---|\n| MAE | 0.120* | 12 (1.5) | 0.5 |\n"


@pytest.mark.parametrize(
    ("cells", "right"),
    [
        (["0.121*", "12 (1.4)"], True),
        (["0.122*", "12 (1.5)"], False),
        (["0.120", "12 (1.5)"], False),
        (["0.120*", "13 (1.5)"], False),
        (["-0.120*", "12 (1.5)"], False),
    ],
)
def test_a_row_is_checked_to_its_last_digit_and_the_papers_cells_stay(cells, right):
    text, faults = checked(PAGE, {"MAE": cells})
    assert (not faults) == right
    assert text.endswith(f"| MAE | {cells[0]} | {cells[1]} | 0.5 |\n")


def test_a_missing_row_is_a_fault():
    assert "0 rows" in checked(PAGE, {"RMSE": ["1"]})[1][0]


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/papers/real/*")), ids=lambda p: p.stem)
def test_each_config_for_real_data_is_valid_and_is_rebuilt(path):
    assert load_config(read_yaml(path), [path]).studies
    assert any(f"real/{path.stem}" in configs for _, configs, _ in RUNS.values())
