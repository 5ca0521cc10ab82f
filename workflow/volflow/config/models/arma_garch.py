"""A model of the realised measure and of its own volatility."""

from typing import Literal

from volflow.config.base import Distinct
from volflow.config.features import FeatureText
from volflow.config.models.featured import Featured


class ArmaGarch(Featured):
    """ARMA(1,1) on the target, with GARCH(1,1) errors."""

    implementation = "volflow.models.arma_garch"
    kind: Literal["arma_garch"] = "arma_garch"
    features: Distinct[FeatureText] = ()
    """Regressors in the mean equation: daily columns or formulas, taken at the origin."""

    @property
    def required(self) -> tuple[str, ...]:
        return self.features

    @property
    def min_rows(self) -> int:
        return 30 + self.lags + len(self.candidates)

    @property
    def one_step_only(self) -> str | None:
        if self.candidates:
            return "later values of its features are not known"
        if self.transform == "log":
            return "with GARCH errors in logs, later values have no finite mean"
        return None
