"""Settings come from options, then VARLEDGER_* variables, then a TOML file, then the local stack."""

import json
import os
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError

from pipeline.toml_files import read_toml
from schemas.errors import Refusal
from schemas.wire import Topics

PREFIX = "VARLEDGER_"
STACK_FILE = "stack.json"
_SECRETS = ("database_url", "kafka_password")


class Settings(BaseModel):
    """Documented in docs/settings.md."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    home: Path
    kafka: str | None = None
    database_url: SecretStr | None = None
    archive: str
    topic_prefix: str = Field("varledger", pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")

    kafka_security: Literal["PLAINTEXT", "SSL", "SASL_SSL"] = "PLAINTEXT"
    kafka_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    kafka_ca_file: Path | None = None
    kafka_client_pem: Path | None = None
    partitions: int = Field(4, ge=1, le=256)
    shards: int = Field(8, ge=1, le=1024)

    flink: str | None = Field(None, pattern=r"^https?://[^/@]+/?$")
    flink_python: str | None = None
    flink_secrets_file: Path | None = None
    flink_options: dict[str, str] = {}
    checkpoints: str
    checkpoint_interval_s: float = Field(30, ge=0.1)
    parallelism: int = Field(2, ge=1)

    lateness_s: float = Field(30, ge=0, le=86_400)
    startup_wait_s: float = Field(60, ge=0)
    metrics: str = Field("127.0.0.1:0", pattern=r"^[^\s]+:\d{1,5}$")
    log_format: Literal["auto", "text", "json"] = "auto"

    @property
    def topics(self) -> Topics:
        return Topics(self.topic_prefix)

    def brokers(self) -> str:
        return _required(self.kafka, "Kafka", "KAFKA")

    def database(self) -> str:
        return _required(
            self.database_url.get_secret_value() if self.database_url else None, "a database", "DATABASE_URL"
        )

    def with_secrets(self) -> str:
        """As JSON, for a worker's standard input."""
        secrets = {name: secret.get_secret_value() for name in _SECRETS if (secret := getattr(self, name))}
        return json.dumps(self.model_dump(mode="json") | secrets)


def _required(given: str | None, what: str, variable: str) -> str:
    if not given:
        raise Refusal(f"this command needs {what}", f"Run `varledger stack up`, or set {PREFIX}{variable}")
    return given


def default_home() -> Path:
    shared = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
    return Path(os.environ.get(f"{PREFIX}HOME") or shared / "varledger").absolute()


def cache_folder() -> Path:
    shared = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get(f"{PREFIX}CACHE") or shared / "varledger").absolute()


def load_settings(config: Path | None = None, **options: object) -> Settings:
    layers = [_from_file(config), _from_environment(), {k: v for k, v in options.items() if v is not None}]
    given: dict[str, Any] = {key: value for layer in layers for key, value in _with_secret_files(layer).items()}
    home = Path(given.pop("home", None) or default_home()).absolute()
    return build_settings(home, **given)


def build_settings(home: Path, **given: Any) -> Settings:
    """What is not given comes from the local stack under `home`."""
    local = {"home": home, "archive": str(home / "archive"), "checkpoints": str(home / "checkpoints")}
    if (home / STACK_FILE).is_file():
        stack = json.loads((home / STACK_FILE).read_text(encoding="utf-8"))
        local |= {name: stack[name] for name in ("kafka", "database_url") if stack.get(name)}
    try:
        settings = Settings.model_validate(local | given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        raise Refusal(first["msg"], "See docs/settings.md", f"setting {name} ({PREFIX}{name.upper()})") from None
    if settings.kafka_security == "SASL_SSL" and not (settings.kafka_username and settings.kafka_password):
        raise Refusal("SASL_SSL needs a user", f"Set {PREFIX}KAFKA_USERNAME and {PREFIX}KAFKA_PASSWORD_FILE")
    return settings


def _from_environment() -> dict[str, Any]:
    names = [*(name for name in Settings.model_fields if name != "flink_options"), *(f"{s}_file" for s in _SECRETS)]
    return {name: os.environ[variable] for name in names if os.environ.get(variable := PREFIX + name.upper())}


def _from_file(config: Path | None) -> dict[str, Any]:
    named = config or os.environ.get(f"{PREFIX}CONFIG")
    path = Path(named or default_home() / "varledger.toml")
    if not named and not path.is_file():
        return {}
    return read_toml(path)


def _with_secret_files(layer: dict[str, Any]) -> dict[str, Any]:
    for name in _SECRETS:
        if path := layer.pop(f"{name}_file", None):
            layer[name] = Path(path).read_text(encoding="utf-8").rstrip("\r\n")
    return layer


def private_folder(path: Path) -> Path:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


def write_private(path: Path, text: str) -> None:
    """Whole or not at all, and readable by its owner only."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.touch(mode=0o600)
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
