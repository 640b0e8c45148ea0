"""Prometheus and Alertmanager on loopback, with the deployed rules."""

import json
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit

import yaml

from streamer.local.embedded import free_port

from .data import ROOT
from .stack import Running, fetch
from .tools import tool

RULES = ROOT / "deploy/prometheus/alerts.yml"
ALERTS = [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"] if "alert" in rule]


@contextmanager
def prometheus_of(urls, folder, alertmanager=None):
    """Yields a function that asks its HTTP interface. Only the targets and the waits differ from what is deployed."""
    config = yaml.safe_load(RULES.with_name("prometheus.yml").read_text())
    config["global"] = dict.fromkeys(config["global"], "1s")
    targets = [urlsplit(url).netloc for url in urls]
    config["scrape_configs"] = [{"job_name": "slant", "static_configs": [{"targets": targets}]}]
    if alertmanager:
        config["alerting"] = {"alertmanagers": [{"static_configs": [{"targets": [alertmanager]}]}]}
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    (folder / RULES.name).write_text(RULES.read_text().replace("for: 5m", "for: 3s"))
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
    with _serving("prometheus", flags, folder, "ready to receive") as address:
        yield lambda route, **given: json.loads(fetch(f"http://{address}/api/v1/{route}?{urlencode(given)}")[1])["data"]


@contextmanager
def alertmanager_to(webhook, folder):
    """Yields its address. It sends each alert by itself, and at once."""
    route = {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    config = {"route": route, "receivers": [{"name": "hook", "webhook_configs": [{"url": webhook}]}]}
    (folder / "alertmanager.yml").write_text(yaml.safe_dump(config))
    # Without an empty address for its cluster, it would listen on every interface.
    flags = [f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/alerts", "--cluster.listen-address="]
    with _serving("prometheus-alertmanager", flags, folder, "Listening") as address:
        yield address


@contextmanager
def _serving(program, flags, folder, ready):
    address = f"127.0.0.1:{free_port()}"
    server = Running([tool(program), *flags, f"--web.listen-address={address}"], folder / f"{program}.log")
    try:
        server.wait_for(ready)
        yield address
    finally:
        server.process.kill()
        server.process.wait()
