"""Apache Kafka's jars, fetched by the user's own Maven and remembered."""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from nasa_connectors.broker.host import NoBroker

POM = Path(__file__).with_name("pom.xml")
OLDEST_JAVA = 17
# Maven 3.8 and 3.9 name these differently. Both would wait for minutes on a silent network.
IMPATIENCE = [
    "-Daether.connector.connectTimeout=4000",
    "-Daether.connector.requestTimeout=8000",
    "-Daether.connector.http.retryHandler.count=0",
    "-Dmaven.wagon.rto=8000",
    "-Dmaven.wagon.http.retryHandler.count=0",
]


def java_command(say: Callable[[str], object]) -> list[str]:
    """Return the command that starts Java with Kafka on its class path."""
    return [_java(), "-cp", _class_path(say)]


def _java() -> str:
    home = os.environ.get("JAVA_HOME")
    java = (home and shutil.which("java", path=Path(home, "bin"))) or shutil.which("java")
    if not java:
        raise NoBroker(f"Java is not installed (Kafka needs version {OLDEST_JAVA} or newer)")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if not version:
        raise NoBroker(f"{java} does not run (Kafka needs Java {OLDEST_JAVA} or newer)")
    if int(version[1]) < OLDEST_JAVA:
        raise NoBroker(f"Java {version[1]} is too old (Kafka needs {OLDEST_JAVA} or newer)")
    return java


def _class_path(say: Callable[[str], object]) -> str:
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    cache = caches / "nasa-stream" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    with suppress(OSError):
        class_path = cache.read_text()
        if all(Path(jar).is_file() for jar in class_path.split(os.pathsep)):
            return class_path
    class_path = _resolve(say)
    with suppress(OSError):  # without a cache, Maven is simply asked again
        cache.parent.mkdir(parents=True, exist_ok=True)
        cache.write_text(class_path)
    return class_path


def _resolve(say: Callable[[str], object]) -> str:
    mvn = shutil.which("mvn")
    if not mvn:
        raise NoBroker("Maven (mvn), which fetches Kafka, is not installed")
    say("Fetching Apache Kafka with Maven (about 60 MB, the first time only)")
    with tempfile.TemporaryDirectory(prefix="nasa-stream-maven-") as folder:
        shutil.copy(POM, folder)
        goal = ["org.apache.maven.plugins:maven-dependency-plugin:2.8:build-classpath"]
        limits = [] if os.environ.get("CI") else IMPATIENCE  # there, late is better than never
        done = subprocess.run(
            [mvn, "--batch-mode", "--quiet", *limits, *goal, "-Dmdep.outputFile=class-path"],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            output = done.stdout + done.stderr
            error = re.search(r"\[ERROR\] (.+?)(?: -> \[Help.*)?$", output, re.MULTILINE)
            causes = error[1] if error else " ".join(output.split())
            raise NoBroker(f"Maven could not fetch Kafka ({causes.rpartition(': ')[2][:200]})")
        return Path(folder, "class-path").read_text().strip()
