"""Kafka on loopback: Apache Kafka where Java and Maven are present, else librdkafka's built-in cluster."""

import hashlib
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from streamer.local.embedded import built_in_cluster

from .ports import quiet_port
from .redis_servers import Wire
from .tools import cached

POM = Path(__file__).with_name("pom.xml")
PASSWORD = "only-for-tests"


def self_signed(folder):
    """A certificate for 127.0.0.1, and its key."""
    certificate = folder / "certificate.pem"
    key = folder / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key


def apache_kafka_available():
    return bool(shutil.which("java") and shutil.which("mvn"))


def kafka_jars():
    def download(jars):
        shutil.copy(POM, jars.parent)
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
        subprocess.run(["mvn", "-q", "-B", goal, f"-DoutputDirectory={jars}"], cwd=jars.parent, check=True)

    return cached(f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}", download)


class ApacheKafka:
    """One KRaft node. It creates no topic by itself, like most production clusters."""

    real = True

    def __init__(self, folder, node=1, controller=None, wired=False, **overrides):
        """Node 1 is the controller too; the others are given its port."""
        self.folder = Path(folder)
        self.port = quiet_port()
        self.controller = controller = controller or quiet_port()
        self.address = f"127.0.0.1:{self.port}"
        self.config = self.folder / "server.properties"
        properties = {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://127.0.0.1:{controller}",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "log.retention.ms": -1,
            "log.cleaner.backoff.ms": 300,
            "log.cleaner.dedupe.buffer.size": 4_000_000,
            # Only the user who logs in can be denied anything, and only by a test's own rule.
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "super.users": "User:ANONYMOUS",
        } | overrides
        if node > 1:
            properties |= {"process.roles": "broker", "listeners": f"PLAINTEXT://{self.address}"}
        self.certificate = None
        self.secure_address = f"127.0.0.1:{quiet_port()}"
        if shutil.which("openssl"):
            self.certificate, key = self_signed(self.folder)
            (self.folder / "keystore.pem").write_text(key.read_text() + self.certificate.read_text())
            login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_slant="{PASSWORD}";'
            properties["listeners"] += f",SASL_SSL://{self.secure_address}"
            properties |= {
                "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
                "sasl.enabled.mechanisms": "PLAIN",
                "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
                "ssl.keystore.type": "PEM",
                "ssl.keystore.location": self.folder / "keystore.pem",
            }
        if wired:
            self.wire = Wire(self.port)
            properties["advertised.listeners"] = properties["listeners"].replace(f":{self.port}", f":{self.wire.port}")
        self.config.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        self.java = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{kafka_jars()}/*"]
        formatting = ["kafka.tools.StorageTool", "format", "-t", "c2xhbnQtdGVzdC1rYWZrYQ", "-c", self.config]
        subprocess.run([*self.java, *formatting], check=True, capture_output=True)

    def start(self):
        log = self.folder / "kafka.log"
        with log.open("ab") as output:
            self.process = subprocess.Popen([*self.java, "kafka.Kafka", self.config], stdout=output, stderr=output)
        deadline = time.monotonic() + 90
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError, KafkaException), socket.create_connection(("127.0.0.1", self.port)):
                self.admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})
                if self.admin.list_topics(timeout=2).brokers:
                    return
            time.sleep(0.2)
        self.stop()
        raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")

    def stop(self):
        self.process.kill()
        self.process.wait()

    def create_topic(self, name, partitions=4, **config):
        self.admin.create_topics([NewTopic(name, partitions, config=config)])[name].result()
        while len(self.admin.list_topics(name, timeout=10).topics[name].partitions) < partitions:
            time.sleep(0.05)
        # The metadata lists a partition before the broker serves it.
        ends = {TopicPartition(name, number): OffsetSpec.latest() for number in range(partitions)}
        while any(reply.exception() for reply in self.admin.list_offsets(ends, request_timeout=10).values()):
            time.sleep(0.05)


class BuiltInKafka:
    real = False

    def __init__(self, address):
        self.address = address

    def create_topic(self, name, partitions=4):
        Producer({"bootstrap.servers": self.address}).list_topics(name, timeout=10)


@contextmanager
def three_brokers(folder, **overrides):
    """The first is the controller and every group's coordinator, so that the other two can be killed.

    Clients reach the third through its `wire`, so that it can be cut off while it stays a leader.
    """
    overrides |= {"broker.session.timeout.ms": 4000, "broker.heartbeat.interval.ms": 500}
    nodes = []
    with ExitStack() as running:
        for node in (1, 2, 3):
            (place := folder / f"broker{node}").mkdir()
            controller = nodes[0].controller if nodes else None
            nodes.append(broker := ApacheKafka(place, node, controller, wired=node == 3, **overrides))
            broker.start()
            running.callback(broker.stop)
            if node == 1:
                _create_offsets_topic(broker)
        running.callback(nodes[2].wire.close)
        yield nodes


def _create_offsets_topic(broker):
    """The first question about a group does. It is refused until the coordinator has loaded that topic."""
    deadline = time.monotonic() + 60
    with closing(Consumer({"bootstrap.servers": broker.address, "group.id": "first"})) as consumer:
        while True:
            try:
                return consumer.committed([TopicPartition("any", 0)], 60)
            except KafkaException:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)


@contextmanager
def start_kafka():
    if not apache_kafka_available():
        with built_in_cluster() as address:
            yield BuiltInKafka(address)
        return
    with tempfile.TemporaryDirectory(prefix="slant-kafka-") as folder:
        broker = ApacheKafka(folder)
        broker.start()
        try:
            yield broker
        finally:
            broker.stop()
