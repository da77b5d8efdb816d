"""`stack` and `demo`."""

import shlex
from typing import Annotated

from typer import Exit, Option, Typer

from jobs import console

app = Typer()
stack = Typer(no_args_is_help=True, help="Run Kafka and TimescaleDB on loopback, with their data under VARLEDGER_HOME.")
app.add_typer(stack, name="stack")


@app.command()
def demo(providers: Annotated[int, Option(min=1, max=5_000, help="How many plants.")] = 30) -> None:
    """Take a simulated day through Kafka, Flink and the database, on a private local stack."""
    from jobs.demo import demo
    from jobs.settings import load_settings

    demo(load_settings().home, providers)


@stack.command()
def up() -> None:
    """Start whichever of the two is not running."""
    from jobs.settings import load_settings
    from jobs.stack.local import Stack

    Stack(load_settings().home).up()
    status()


@stack.command()
def down() -> None:
    """Stop them, and the demo's too. The data stays."""
    from jobs.settings import load_settings
    from jobs.stack.local import DEMO, Stack

    home = load_settings().home
    for folder in (home, home / DEMO):
        Stack(folder).down()
    console.out.print(f"Stopped. The data is in {home}")


@stack.command()
def status() -> None:
    """Say what is running, and where. Exits 1 unless both are."""
    from jobs.settings import load_settings
    from jobs.stack.local import Stack

    local = Stack(load_settings().home)
    record = local.record
    database = "PostgreSQL" if record.timescale is False else "TimescaleDB"
    servers = {
        "Kafka": (local.broker.daemon, record.kafka_port),
        database: (local.postgres.daemon, record.database_port),
    }
    for name, (daemon, port) in servers.items():
        process = daemon.process()
        console.out.print(
            f"{name}: " + (f"running on 127.0.0.1:{port}, process {process.pid}" if process else "stopped")
        )
    console.out.print(f"Data: {local.home}")
    if not all(daemon.process() for daemon, _ in servers.values()):
        raise Exit(1)


@stack.command()
def env() -> None:
    """Print its settings as KEY=value lines, passwords included."""
    from jobs.settings import load_settings
    from jobs.stack.local import Stack

    for name, value in Stack(load_settings().home).environment().items():
        console.out.print(f"{name}={shlex.quote(value)}")
