"""The rows of the tables in docs/papers, from stored results. Each is a label and its cells."""

import polars as pl


def study(results, name, table):
    return pl.read_csv(results / f"studies/{name}/{table}.csv", infer_schema_length=None)


def one(table, column, **where):
    return table.filter(**where)[column].item()


def last_fit(results, asset, model, window):
    return pl.read_parquet(results / f"fits/{asset}/{model}/{window}.parquet").row(-1, named=True)


def star(results, name, **where):
    return "*" * bool(one(study(results, name, "mcs"), "included", **where))


def p_value(results, name, test, **where):
    found = one(study(results, name, "tests"), "p_value", test=test, **where)
    return "none" if found is None else f"{found:.2f}"


def outlier_squeezing(results):
    name, models = "outlier_squeezing", ("unadjusted", "squeeze_4", "squeeze_3", "squeeze_2.5")
    losses = study(results, name, "losses")
    for label, loss, digits in (
        ("ME", "me", 5),
        ("MAE", "mae", 5),
        ("RMSE", "rmse", 5),
        ("SMAPE", "smape", 1),
        ("SMWAPE", "smwape", 1),
        ("% over-forecasts", "percent_over", 1),
        ("QLIKE", "qlike", 3),
    ):
        yield label, [f"{one(losses, 'value', model=m, loss=loss):.{digits}f}" for m in models]
    fits = (pl.read_parquet(results / f"fits/wti/{model}/roll500.parquet") for model in models)
    yield "% second moment", [f"{100 * (own['persistence'] < 1).mean():.1f}" for own in fits]
    against = {"loss": "qlike", "against": models[0]}
    tests = (p_value(results, name, "dm_hac", model=model, **against) for model in models[1:])
    yield "QLIKE against none, p-value", ["", *tests]


def liq_garch(results):
    windows = ("full", "same_year", "next_year")
    for label, asset in ("WTI", "wti"), ("Baltic Dry", "baltic_dry"), ("CRB", "crb"):
        name, own = "liq_garch", windows
        if asset == "crb":
            name, own = "liq_garch_crb", ("full", "any_same_year", "any_next_year")
        pooled, yearly = (
            study(results, name, table).filter(asset=asset, loss="mse")
            for table in ("losses", "losses_by_year")
        )
        for words, model in ("LIQ-GARCH", "liq_garch"), ("yesterday's value", "naive"):
            means = (yearly.filter(model=model, window=w)["change"].mean() for w in own[1:])
            changes = one(pooled, "change", model=model, window="full"), *means
            yield f"{label}: {words}", [f"{-100 * change:.1f}" for change in changes]
        fit = last_fit(results, asset, "liq_garch", "full")
        cells = [f"{fit['a1']:.3f} ({fit['t_a1']:.0f})", f"{fit['t_a2']:.1f}"]
        yield f"{label}: here", [*cells, f"{fit['f_value']:.0f}"]
        losses = study(results, "liq_garch_next_day", "losses").filter(asset=asset, loss="qlike")
        for words, model in (("GARCH", "garch"), ("LIQ-GARCH", "liq_garch")) * (asset != "crb"):
            values = (one(losses, "value", model=model, window=window) for window in windows)
            yield f"{words} on {label}", [f"{value:.3f}" for value in values]
    change = one(study(results, "liq_garch_search", "losses"), "change", model="search", loss="mse")
    fit = last_fit(results, "wti", "search", "full")
    liquidity = "yes" if fit["use_roll_liquidity^2"] else "no"
    yield "The best of 50 runs", [f"{-100 * change:.1f}", f"{fit['length']:.0f}", liquidity]


def fuzzy_heavy(results):
    models = ("garch", "fuzzy_garch", "shrunk_garch", "heavy", "fuzzy_heavy", "shrunk_heavy")
    fits = (last_fit(results, "cac40_paper", model, "first700") for model in models)
    gains = (f"{f['loglik'] - f['loglik_plain']:.1f}" if "rules" in f else "" for f in fits)
    yield "700 days: gain in log-likelihood", list(gains)
    for label, name in ("The next 44 days", "fuzzy_heavy"), ("2002 to 2021", "fuzzy_heavy_rolling"):
        losses = study(results, name, "losses").filter(loss="qlike")
        stars = (star(results, name, model=model, loss="qlike") for model in models)
        values = (f"{one(losses, 'value', model=model):.3f}" for model in models)
        yield f"{label}: QLIKE", [a + b for a, b in zip(values, stars, strict=True)]
    made = (pl.read_parquet(results / f"forecasts/cac40/{m}/rolling.parquet") for m in models)
    counts = [str((own["status"] == "filtered").sum()) for own in made]
    yield "2002 to 2021: forecasts that the safeguard replaced", counts
    rules = last_fit(results, "cac40_paper", "fuzzy_heavy_gap", "first700")["rules"]
    yield "700 days: rules by the gap statistic", [""] * 4 + [str(rules)]
    losses = study(results, "fuzzy_heavy_bars", "losses").filter(loss="qlike")
    for label, asset in ("S&P 500", "sp500"), ("Gold", "gold"), ("Brent", "brent"):
        own = losses.filter(asset=asset)
        measured = ("heavy", "heavy_1min", "fuzzy_heavy", "fuzzy_heavy_1min")
        ratios = (f"{1 + one(own, 'change', model=model):.2f}" for model in measured)
        yield label, [str(own["n"][0]), *ratios]
    rmse = study(results, "fuzzy_heavy", "tables/predicted_returns+cac40_paper+first700")
    shown = ("zero", "garch", "fuzzy_garch", "fuzzy_heavy")
    yield "Here", [f"{100 * one(rmse, 'RMSE', forecast=model):.2f}" for model in shown]


def gp_realised_volatility(labels):
    def rows(results):
        name = "gp_realised_volatility"
        for asset, label in labels.items():
            where = {"asset": asset, "loss": "mse"}
            losses = study(results, name, "losses").filter(asset=asset, loss="rmse")
            cells = [
                f"{100 * one(losses, 'change', model=model):+.1f}"
                + star(results, name, model=model, **where)
                for model in ("arma_garch", "stepwise", "gp", "together")
            ]
            test = p_value(results, name, "dm_hac", model="gp", against="har", **where)
            fitted = study(results, name, "regressions").filter(asset=asset, test="mz")
            shares = (f"{100 * one(fitted, 'r_squared', model=m):.0f}" for m in ("har", "gp"))
            yield label, [str(losses["n"][0]), *cells, test, ", ".join(shares)]

    return rows


def krill_herd_svr(results):
    main, rolling = "krill_herd_svr", "krill_herd_svr_rolling"
    for asset in ("uso", "gld", "slv"):
        models = ("zero", "best_linear", "svr_grid", "svr_cv", "svr_krill")
        errors = (
            one(study(results, name, "losses"), "value", asset=asset, model=model, loss="rmse")
            for name, model in [*((main, model) for model in models), (rolling, "svr_krill")]
        )
        spa = p_value(results, main, "spa", asset=asset, loss="mse")
        in_set = last_fit(results, asset, "svr_krill", "year2014")["in_set"]
        yield asset.upper(), [*(f"{error:.5f}" for error in errors), spa, str(in_set)]
    for label, name, model, leveraged, suffix in (
        ("Plain", main, "svr_krill", False, ""),
        ("Leverage on rises, as the paper words it", main, "svr_krill", True, ""),
        ("Leverage on falls", "krill_herd_svr_falls", "svr_krill", True, ""),
        ("Plain, refitted every quarter", rolling, "svr_krill", False, ""),
        ("Plain, in sample (2012 and 2013)", f"{main}_in_sample", "svr_krill", False, "_to_2013"),
        ("Buy and hold", main, "buy and hold", False, ""),
    ):
        table = study(results, name, "trading").filter(model=model, leveraged=leveraged)
        rows = (
            table.row(by_predicate=pl.col("asset") == a + suffix, named=True)
            for a in ("uso", "gld", "slv")
        )
        yield (
            label,
            [f"{100 * r['annualised_return']:.1f} ({r['information_ratio']:.2f})" for r in rows],
        )


_GP, _QUICK_GP = "gp_realised_volatility", "quick/gp_realised_volatility"
RUNS = {  # the page, the configs under config/papers/, and the rows
    "outlier_squeezing": ("outlier-squeezing", ["outlier_squeezing"], outlier_squeezing),
    "liq_garch": ("liq-garch", ["real/liq_garch"], liq_garch),
    "fuzzy_heavy": ("fuzzy-heavy", ["real/fuzzy_heavy"], fuzzy_heavy),
    "krill_herd_svr": ("krill-herd-svr", ["real/krill_herd_svr"], krill_herd_svr),
    "gp_simulated": (
        "gp-realised-volatility",
        [_GP, _QUICK_GP],
        gp_realised_volatility({"market": "Simulated market, quick"}),
    ),
    "gp_real": (
        "gp-realised-volatility",
        [f"real/{_GP}"],
        gp_realised_volatility({"sp500": "S&P 500, 2019"}),
    ),
    "gp_ftse": (
        "gp-realised-volatility",
        [f"real/{_GP}", "quick/gp_ftse"],
        gp_realised_volatility({"ftse": "FTSE 100, 2004, quick"}),
    ),
}
