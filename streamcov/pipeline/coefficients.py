"""`coefficients`: the fits that judged a block's rows, by name and in the user's units."""

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Block, Floats
from streamcov.prepare.stages import feature_names


class Coefficients:
    """Names and rescales a fit's coefficients. The settings must name the targets."""

    def __init__(self, settings: Settings) -> None:
        model, intercept = settings.model, int(settings.monitor.intercept)
        targets, features, shared = model.targets, feature_names(model), model.shared
        lags = range(shared, len(features))
        names, owners = [], []  # for each term of each target: the target whose past it is, or −1
        for j, target in enumerate(targets):
            suffix = f"_{target}" if len(targets) > 1 else ""
            past = lags[j :: len(targets)] if model.own_lags else lags
            names += [f"intercept{suffix}"] if intercept else []
            names += [f"coef{suffix}_{features[at]}" for at in (*range(shared), *past)]
            lagged_targets = [(at - shared) % len(targets) for at in past]
            owners.append([-1] * (intercept + shared) + lagged_targets)
        self.names, self._owners = tuple(names), np.array(owners, int)

    def of(self, values: Floats, block: Block) -> Floats:
        """Convert the engine's [row, target, term] to the user's units, as [row, name]."""
        if block.unit is not None:  # a weight is on both sides of a fit, and so leaves it alone
            scale = block.unit if block.weights is None else block.unit * block.weights
            of_terms = np.c_[scale, np.ones(len(scale))][:, self._owners]
            with np.errstate(all="ignore"):
                values = values * scale[:, :, None] / of_terms
        return values.reshape(len(values), len(self.names))
