"""Apicurio's schema registry on loopback, with its schemas in memory."""

import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from .ports import quiet_port
from .stack import eventually, fetch
from .tools import cached, tool

VERSION = "2.3.1.Final"


class Apicurio(NamedTuple):
    pid: int
    url: str  # of its interface for Confluent's clients


def _download(folder):
    goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy"
    artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
    with tempfile.TemporaryDirectory() as work:
        subprocess.run([tool("mvn"), "-q", "-B", goal, artifact, f"-DoutputDirectory={work}"], cwd=work, check=True)
        (bundle,) = Path(work).glob("*.tar.gz")
        subprocess.run(["tar", "-xzf", bundle, "-C", folder], check=True)


def registry_jar():
    return cached(f"apicurio-{VERSION}", _download) / f"apicurio-registry-app-{VERSION}-runner.jar"


@contextmanager
def apicurio(folder):
    port = quiet_port()
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    (folder / "hosts").write_text("127.0.0.1 localhost\n")
    properties = {
        "quarkus.http.host": "127.0.0.1",
        "quarkus.http.port": port,
        "quarkus.datasource.jdbc.initial-size": 1,
        "quarkus.datasource.jdbc.min-size": 1,
        # It can resolve no other name, and inherits no variable that could give it an address.
        "jdk.net.hosts.file": folder / "hosts",
        "vertx.disableDnsResolver": "true",
        "java.io.tmpdir": folder,
    }
    options = [
        "-Xmx512m",
        "-XX:+UseSerialGC",
        "-XX:TieredStopAtLevel=1",
        *(f"-D{n}={v}" for n, v in properties.items()),
    ]
    command = [tool("java"), *options, "-jar", registry_jar()]
    log = folder / "registry.log"
    with log.open("wb") as output:
        process = subprocess.Popen(command, cwd=folder, env={}, stdout=output, stderr=output)

    def answers():
        assert process.poll() is None, log.read_text()
        with suppress(OSError):
            return fetch(f"{url}/subjects")[0] == 200

    try:
        eventually(answers, 120)
        yield Apicurio(process.pid, url)
    finally:
        process.kill()
        process.wait()
