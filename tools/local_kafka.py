"""Run one node of Apache Kafka on loopback until it is ended. It needs Java 17, and Maven for the first run.

python tools/local_kafka.py PORT [--folder DIR] [--set KEY=VALUE ...] [--secure PORT PEM --user NAME:PASSWORD]
python tools/local_kafka.py --fetch

With --folder, the topics outlast a restart. --secure opens a second port, for TLS with the key and the
certificate in the file PEM, and for SCRAM-SHA-256 with the account that --user makes.
"""

import argparse
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

VERSION = "4.1.2"
JARS = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "stream-cliques", f"kafka-{VERSION}")
JAVA = ["java", "-Xmx700m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{JARS}/*"]
_ARTIFACTS = {"org.apache.kafka:kafka_2.13": VERSION, "org.slf4j:slf4j-simple": "1.7.36"}
_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule"
# One node can hold only one copy of anything, and small internal topics let it start quickly.
_ONE_NODE = {
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 2,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 2,
    "group.initial.rebalance.delay.ms": 0,
}


def fetch() -> None:
    if JARS.is_dir():
        return
    if shutil.which("mvn") is None:
        sys.exit("Kafka's jars are fetched with Maven. Install mvn.")
    dependency = (
        "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"
    )
    listed = "".join(dependency.format(*name.split(":"), version) for name, version in _ARTIFACTS.items())
    JARS.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=JARS.parent) as work:
        Path(work, "pom.xml").write_text(
            "<project><modelVersion>4.0.0</modelVersion><groupId>local</groupId><artifactId>kafka</artifactId>"
            f"<version>1</version><dependencies>{listed}</dependencies></project>"
        )
        subprocess.run(["mvn", "-q", "-B", _COPY, "-DoutputDirectory=jars"], cwd=work, check=True)
        Path(work, "jars").rename(JARS)


def configure(folder: Path, args: argparse.Namespace) -> Path:
    config = folder / "server.properties"
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        controller, internal = (f"127.0.0.1:{each.getsockname()[1]}" for each in (one, other))
    settings = {
        "process.roles": "broker,controller",
        "node.id": 1,
        "log.dirs": folder / "data",
        "controller.quorum.voters": f"1@{controller}",
        "controller.listener.names": "CONTROLLER",
        "inter.broker.listener.name": "INTERNAL",
        "listeners": f"CLIENTS://127.0.0.1:{args.port},INTERNAL://{internal},CONTROLLER://{controller}",
        "listener.security.protocol.map": "CLIENTS:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
        **_ONE_NODE,
    }
    if args.secure:
        settings |= {
            "listeners": f"SECURE://127.0.0.1:{args.secure[0]},{settings['listeners']}",
            "listener.security.protocol.map": f"SECURE:SASL_SSL,{settings['listener.security.protocol.map']}",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": Path(args.secure[1]).resolve(),
            "sasl.enabled.mechanisms": "SCRAM-SHA-256",
            "listener.name.secure.scram-sha-256.sasl.jaas.config": f"{_SCRAM} required;",
        }
    config.write_text(
        "".join(f"{line}\n" for line in [*(f"{k}={v}" for k, v in settings.items()), *args.set])
    )
    if not (folder / "data").exists():
        name, _, password = (args.user or "").partition(":")
        account = ["--add-scram", f"SCRAM-SHA-256=[name={name},password={password}]"] * bool(args.user)
        cluster = "--cluster-id", "c3RyZWFtLWNsaXF1ZXMtMQ"
        command = [*JAVA, "kafka.tools.StorageTool", "format", "--config", str(config), *cluster, *account]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            sys.exit(f"Kafka could not format {folder}:\n{done.stdout}{done.stderr}")
    return config


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("port", type=int, nargs="?", default=9092)
    parser.add_argument("--fetch", action="store_true", help="only get the jars")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--secure", nargs=2, metavar=("PORT", "PEM"))
    parser.add_argument("--user", metavar="NAME:PASSWORD")
    args = parser.parse_args()
    fetch()
    if args.fetch:
        return
    if shutil.which("java") is None:
        sys.exit("Kafka needs Java 17 or later. Install it.")
    broker = [*JAVA, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "kafka.Kafka"]
    if args.folder is not None:
        args.folder.mkdir(parents=True, exist_ok=True)
        os.execvp("java", [*broker, str(configure(args.folder.resolve(), args))])
    with tempfile.TemporaryDirectory(prefix="kafka-") as folder:
        with subprocess.Popen([*broker, configure(Path(folder), args)]) as process:
            for number in signal.SIGINT, signal.SIGTERM:
                signal.signal(number, lambda *_: process.terminate())
            print(f"Kafka is starting at kafka://127.0.0.1:{args.port}/", file=sys.stderr)
            process.wait()
        sys.exit(process.returncode not in (0, 128 + signal.SIGINT, 128 + signal.SIGTERM))


if __name__ == "__main__":
    main()
