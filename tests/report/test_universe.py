import polars as pl
import pytest

from volflow.report.universe import heavy_members


@pytest.mark.parametrize(
    ("members", "wild", "said"),
    [
        (10, 1, "69% of the whole loss of b comes from m0,"),
        (200, 10, "51% of the whole loss of b comes from m0, m1"),
        (200, 0, None),
        (2, 1, None),
    ],
)
def test_members_that_sway_the_average_are_named(members, wild, said):
    rows = [
        (f"m{at}", model, 20.0 if model == "b" and at < wild else 1.0, 100)
        for model in "ab"
        for at in range(members)
    ]
    losses = pl.DataFrame(rows, ["asset", "model", "value", "n"], orient="row")
    found = list(heavy_members(losses))
    assert [text[: len(said)] for text in found] == ([said] if said else [])
