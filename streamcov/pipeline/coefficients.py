"""`coefficients`: the fits that judged a block's rows, by name and in the user's units."""

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Block, Floats
from streamcov.prepare.stages import feature_names


class Coefficients:
    """The model must name its targets."""

    def __init__(self, settings: Settings) -> None:
        model, intercept = settings.model, int(settings.monitor.intercept)
        targets, features, shared = model.targets, feature_names(model), model.shared
        names, owners = [], []  # for each term of each target: the target whose past it is, or −1
        for j, target in enumerate(targets):
            suffix = f"_{target}" * (len(targets) > 1)
            past = (
                range(shared, len(features))[j :: len(targets)]
                if model.own_lags
                else range(shared, len(features))
            )
            names += [f"intercept{suffix}"] * intercept + [
                f"coef{suffix}_{features[at]}" for at in (*range(shared), *past)
            ]
            owners.append(
                [-1] * (intercept + shared) + [(at - shared) % len(targets) for at in past]
            )
        self.names, self._owners = tuple(names), np.array(owners, int)

    def of(self, values: Floats, block: Block) -> Floats:
        """Convert the engine's [row, target, term] to the user's units, as [row, name]."""
        if block.unit is not None:  # a weight is on both sides of a fit, and so leaves it alone
            scale = block.unit if block.weights is None else block.unit * block.weights
            with np.errstate(all="ignore"):
                values = (
                    values * scale[:, :, None] / np.c_[scale, np.ones(len(scale))][:, self._owners]
                )
        return values.reshape(len(values), len(self.names))
