"""PagerDuty and Opsgenie, on which one alert is opened, escalated and resolved by its id.

Apprise reads their URLs. It does not send to them, since it cannot resolve an alert by an id.
"""

from collections.abc import Sequence
from typing import Any
from urllib.parse import parse_qs

from apprise.plugins.opsgenie import OPSGENIE_API_LOOKUP
from apprise.plugins.pagerduty import PAGERDUTY_API_LOOKUP

from streamcov.sinks.notify.messages import Notification, cut
from streamcov.sinks.notify.receiver import Receiver
from streamcov.sinks.notify.services import plugin_of
from streamcov.transport import http

SUMMARY, MESSAGE, DESCRIPTION = 1024, 130, 15_000  # the longest texts that they take


class PagerDuty(Receiver):
    keeps = "pages"

    def __init__(self, url: str) -> None:
        self._given = plugin_of(url)
        self._url = http.checked_url(PAGERDUTY_API_LOOKUP[self._given.region_name])

    def send(self, notifications: Sequence[Notification]) -> None:
        (alert,), given = notifications, self._given
        body: dict[str, Any] = {"routing_key": given.integration_key, "dedup_key": alert["key"]}
        body["event_action"] = "resolve" if alert["state"] == "closed" else "trigger"
        if alert["state"] != "closed":
            details = given.details | {name: alert[name] for name in ("stream", "severity")}
            payload = {
                "summary": cut(alert["text"], SUMMARY),
                "severity": given.severity or "critical",
                "source": given.source,
                "component": given.component,
                "group": given.group,
                "class": given.class_id,
                "custom_details": details,
            }
            links = [{"href": link} for link in (alert["link"], given.click) if link]
            body |= {"payload": _set(payload), "client": "streamcov", "links": links}
        http.post(self._url, body, {"Authorization": f"Token token={given.apikey}"})


class Opsgenie(Receiver):
    keeps = "pages"

    def __init__(self, url: str) -> None:
        self._given, tags = plugin_of(url), parse_qs(url.partition("?")[2]).get("tags", [])
        self._url = OPSGENIE_API_LOOKUP[self._given.region_name]
        self._tags = [tag.strip() for each in tags for tag in each.split(",")]

    def send(self, notifications: Sequence[Notification]) -> None:
        (alert,), given, url = notifications, self._given, self._url
        text = cut(alert["text"], DESCRIPTION)
        note = None if alert["state"] == "open" else text
        body = {"source": "streamcov", "user": given.user, "note": note}
        if alert["state"] == "closed":
            url += f"/{alert['key']}/close?identifierType=alias"
        else:  # a second one with this alias adds to the first
            body |= {"alias": alert["key"], "message": cut(text, MESSAGE), "description": text}
            body |= {"priority": f"P{given.priority}", "responders": given.targets}
            body |= {"entity": given.entity, "tags": self._tags, "details": given.details}
        http.post(http.checked_url(url), _set(body), {"Authorization": f"GenieKey {given.apikey}"})


def _set(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value}
