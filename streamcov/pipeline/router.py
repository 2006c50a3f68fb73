"""Sends each stream's rows to the chain of its override, and joins the chains' verdicts again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Block, Floats, Integers
from streamcov.core.keys import TargetsOf
from streamcov.core.stage import grown
from streamcov.core.verdicts import VerdictBlock, joined_with_notes
from streamcov.pipeline.chain import Chain
from streamcov.pipeline.quantiles import quantile_names


class Share(NamedTuple):
    """The part of an array of keys that belongs to one chain."""

    chain: Chain
    at: Integers  # their places in that array
    keys: Integers  # the keys that the chain has for those streams


class Router:
    """Has a chain for each of the settings' routes. A lone chain has the run's own keys."""

    def __init__(self, settings: Settings, targets_of: TargetsOf) -> None:
        self._settings = settings
        self.chains = [Chain(route, targets_of) for route in settings.routes]
        self._route, self._own_key = np.zeros(0, np.int64), np.zeros(0, np.int64)  # by key
        self._run_key = [np.zeros(0, np.int64) for _ in self.chains]  # by each chain's own key
        self.matched: set[int] = set()  # the routes that have had a stream

    def add(self, keys: Integers, names: Sequence[str]) -> None:
        """Give new streams to their chains."""
        if len(self.chains) == 1:
            return self.chains[0].keys.assign(keys, names)
        size = int(keys.max(initial=-1)) + 1
        self._route, self._own_key = grown(self._route, size), grown(self._own_key, size)
        self._route[keys] = routes = np.array([*map(self._settings.route_of, names)], np.int64)
        for route in np.unique(routes).tolist():
            chain, at = self.chains[route], np.flatnonzero(routes == route)
            self._own_key[keys[at]] = own = chain.keys.add([names[i] for i in at.tolist()])
            self._run_key[route] = grown(self._run_key[route], len(chain.keys.names))
            self._run_key[route][own] = keys[at]
            self.matched.add(route)

    def shares(self, keys: Integers) -> Iterator[Share]:
        if len(self.chains) == 1:
            yield Share(self.chains[0], np.arange(len(keys)), keys)
            return
        routes = self._route[keys]
        for route, chain in enumerate(self.chains):
            if len(at := np.flatnonzero(routes == route)):
                yield Share(chain, at, self._own_key[keys[at]])

    def process(self, block: Block) -> VerdictBlock:
        if len(self.chains) == 1:
            return self.chains[0].process(block)
        parts, nothing = [], Share(self.chains[-1], block.key[:0], block.key[:0])
        for chain, at, keys in [*self.shares(block.key)] or [nothing]:
            own = block.select(at)
            ready = ~own.bad | chain.settings.model.keeps_gaps
            verdicts = chain.process(own.replace(key=keys, ready=ready))
            run_keys = self._run_key[self.chains.index(chain)][verdicts.key]
            parts.append(self._with_all_columns(verdicts.replace(key=run_keys)))
        return _in_order(joined_with_notes(parts))

    def _with_all_columns(self, block: VerdictBlock) -> VerdictBlock:
        """Give one chain's verdicts every column that those of any chain may have."""
        lower, upper = block.band
        lacks = np.zeros(len(block), np.int32) if block.lacks is None else block.lacks
        block = block.replace(lower=lower, upper=upper, lacks=lacks, useless=None)
        if block.blame is None and any(c.settings.monitor.is_joint for c in self.chains):
            block = block.replace(blame=_blame(block))
        routes, shape = [chain.settings for chain in self.chains], block.observed.shape
        if terms := tuple(dict.fromkeys(term for chain in self.chains for term in chain.terms)):
            both = (block.coefficients, block.standard_errors)
            values, errors = (_widened(part, block.terms, terms, shape[:1]) for part in both)
            block = block.replace(terms=terms, coefficients=values, standard_errors=errors)
        names = tuple(dict.fromkeys(n for each in routes for n in quantile_names(each.monitor)))
        if names:
            quantiles = _widened(block.quantiles, block.quantile_names, names, shape)
            block = block.replace(quantiles=quantiles, quantile_names=names)
        if block.deviation is None and any(route.model.volatility for route in routes):
            block = block.replace(deviation=np.full(shape, np.nan))
        return block


def _widened(
    values: Floats | None, own: Sequence[str], names: Sequence[str], shape: tuple[int, ...]
) -> Floats:
    """Return values whose last axis has all the names, with NaN for those not among `own`."""
    wide = np.full((*shape, len(names)), np.nan)
    wide[..., [*map(names.index, own)]] = values
    return wide


def _blame(block: VerdictBlock) -> Floats:
    """Return each target's squared error, and zero for each feature."""
    blame, targets = np.zeros((len(block), len(block.columns))), block.observed.shape[1]
    with np.errstate(all="ignore"):
        blame[:, :targets] = np.square((block.observed - block.predicted) / block.unit)
    return blame


def _in_order(block: VerdictBlock) -> VerdictBlock:
    """Put rows in the order of the records that brought them, as one chain would have."""
    order = np.argsort(block.position if block.trigger is None else block.trigger, kind="stable")
    places = np.argsort(order)
    notes = tuple(each._replace(at=places[each.at]) for each in block.notes)
    return block.select(order).replace(notes=notes)
