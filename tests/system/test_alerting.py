"""From a role's death to the operator's webhook, through Prometheus, the deployed rules and Alertmanager."""

import json
from contextlib import closing
from http import HTTPStatus

import pytest

from streamer.runtime.web import reply, serving
from tests.support.monitoring import alertmanager_to, prometheus_of
from tests.support.stack import Stack, eventually


@pytest.mark.slow
def test_a_killed_publisher_reaches_the_webhook_though_another_namespace_has_one(stack, tmp_path):
    missing = []

    def webhook(request, start):
        for alert in json.loads(request["wsgi.input"].read(int(request["CONTENT_LENGTH"])))["alerts"]:
            labels = alert["labels"]
            if labels["alertname"] == "SlantRoleMissing" and labels.get("slant_namespace") == stack.name:
                missing.append((alert["status"], labels["role"], labels["severity"]))
        return reply(start, HTTPStatus.OK, b"")

    (tmp_path / "other").mkdir()
    with closing(Stack(stack.kafka, stack.redis_url, tmp_path / "other")) as other:
        publisher = stack.start("publish")
        roles = [publisher, stack.start("consume"), stack.start("refit"), other.start("publish")]
        urls = [role.wait_for(r"http://\S+/metrics")[0] for role in roles]
        with (
            serving(webhook, "the webhook", ("127.0.0.1", 0)) as url,
            alertmanager_to(url, tmp_path) as alertmanager,
            prometheus_of(urls, tmp_path, alertmanager) as prometheus,
        ):
            eventually(lambda: len(prometheus("query", query="role:slant_instances:count")["result"]) == len(roles))
            assert not missing
            publisher.process.kill()
            assert eventually(lambda: set(missing)) == {("firing", "publish", "page")}
