"""Java, and the jars that Maven fetches into the user's cache."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Sequence
from importlib.resources import files
from pathlib import Path

from jobs import console
from jobs.settings import cache_folder
from schemas.errors import Refusal

_COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_INSTALL_JAVA = "Install Java 17 or 21 (apt install default-jre-headless, or brew install openjdk@17)"


def java() -> str:
    """The one that PyFlink will pick too."""
    home = os.environ.get("JAVA_HOME")
    found = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if not found:
        where = f"JAVA_HOME ({home}) has no bin/java" if home else "there is no java on the PATH"
        raise Refusal(f"Kafka and Flink need Java, and {where}", _INSTALL_JAVA)
    said = subprocess.run([found, "-version"], capture_output=True, text=True, check=False).stderr
    version = re.search(r'version "(\d+)', said)
    if not version or int(version[1]) < 17:
        raise Refusal(f"{found} is not Java 17 or later", _INSTALL_JAVA)
    return found


def cached(name: str, build: Callable[[Path], None]) -> Path:
    """A folder in the cache, built once even if several commands want it at the same time."""
    folder = cache_folder() / name
    done = folder / ".complete"
    if not done.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with (folder.parent / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                build(folder)
                done.touch()
    return folder


def run_tool(command: Sequence[str | Path], problem: str, remedy: str, cwd: Path | None = None) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=cwd, stdin=subprocess.DEVNULL)
    if done.returncode:
        lines = [line for line in (done.stdout + done.stderr).splitlines() if line.strip()]
        errors = [line for line in lines if re.match(r"\W*(E:|ERROR|FATAL)", line)]
        raise Refusal(f"{problem}: {' '.join(errors[:1] or lines[-3:])[:600]}", remedy)
    return done.stdout


def jars(name: str) -> Path:
    """The folder of the jars that maven/NAME.xml asks for."""
    pom = (files("jobs.stack") / "maven" / f"{name}.xml").read_bytes()

    def download(folder: Path) -> None:
        if not (maven := shutil.which("mvn")):
            remedy = "Install Maven (apt install maven, or brew install maven)"
            raise Refusal(f"the {name} jars are fetched with Maven, and there is no mvn on the PATH", remedy)
        console.say(f"Downloading the {name} jars into {folder} (once)")
        (folder / "pom.xml").write_bytes(pom)
        run_tool(
            [maven, "-B", "-q", _COPY_DEPENDENCIES, "-DincludeScope=runtime", f"-DoutputDirectory={folder}"],
            f"Maven could not fetch the {name} jars",
            "Check the network and Maven's settings, then try again",
            cwd=folder,
        )

    return cached(f"{name}-{hashlib.sha256(pom).hexdigest()[:12]}", download)
