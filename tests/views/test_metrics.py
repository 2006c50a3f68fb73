"""The alert rules and the Grafana dashboard use only what is really exported."""

import json
import re
from types import SimpleNamespace

import yaml
from prometheus_client import CollectorRegistry

from streamcov.views.metrics import DeliveryMetrics, StreamMetrics
from tests.driver import process
from tests.environment import ROOT
from tests.processes import price_records


def test_every_name_and_label_in_them_is_exported():
    registry, sink = CollectorRegistry(), SimpleNamespace(delivered=0, refused=1, refusal="no")
    registry.register(StreamMetrics(process(price_records(60)).pipeline))
    registry.register(DeliveryMetrics([SimpleNamespace(sink=sink, failures=0, busy_since=None)]))
    labels = {s.name: {*s.labels, "instance"} for f in registry.collect() for s in f.samples}
    (group,) = yaml.safe_load((ROOT / "configs/prometheus-rules.yml").read_text())["groups"]
    panels = json.loads((ROOT / "configs/grafana-dashboard.json").read_text())["panels"]
    uses = [(rule["expr"], rule["annotations"]["summary"]) for rule in group["rules"]]
    uses += [(t["expr"], t.get("legendFormat", "")) for panel in panels for t in panel["targets"]]
    assert len(uses) > 15
    for expression, words in uses:
        used = re.findall(r"{{ ?(?:\$labels\.)?(\w+)", words) + re.findall(r"{(\w+)=~", expression)
        for name in re.findall(r"streamcov_\w+", expression):
            assert set(used) <= labels[name], expression
