"""The commands that look after the archive."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from jobs import console
from jobs.cli.connected import connected
from pipeline.period import stamp
from schemas.errors import Refusal

if TYPE_CHECKING:
    from jobs.settings import Settings

app = Typer()
archive = Typer(no_args_is_help=True, help="Verify, account for and compact the archive.")
quarantine = Typer(no_args_is_help=True, help="List the refused messages, and send them again.")
app.add_typer(archive, name="archive")
app.add_typer(quarantine, name="quarantine")


def _conclude(problems: list[str], all_well: str) -> None:
    console.out.print("\n".join(problems) or all_well)
    if problems:
        raise Exit(1)


@archive.command("verify")
@connected
def verify_archive(
    settings: "Settings",
    head: Annotated[
        str | None, Option(metavar="HASH", help="A hash noted earlier, which must still be in the chain.")
    ] = None,
) -> None:
    """Check the manifest's chain and every file's hash. Exits 1 if anything is damaged."""
    from jobs.upkeep import verify_archive

    _conclude(*verify_archive(settings, head))


@archive.command()
@connected
def account(settings: "Settings") -> None:
    """Prove that every offset is accepted, late or quarantined, once. Exits 1 if one is not."""
    from jobs.upkeep import print_account

    _conclude(print_account(settings), "Every offset that the gate has read is accounted for, once.")


@archive.command()
@connected
def compact(
    settings: "Settings",
    everything: Annotated[bool, Option("--all", help="Today's files too, which are still growing.")] = False,
) -> None:
    """Merge each day's small files, sorted by provider. The pipeline can go on running."""
    from jobs.upkeep import compact_archive

    before, after = compact_archive(settings, everything=everything)
    console.out.print(f"{before} files are now {after}")


@quarantine.command("list")
@connected
def list_quarantine(settings: "Settings") -> None:
    """List the quarantined messages, each with its reason."""
    from sinks.archive.accounting import quarantine
    from sinks.archive.reading import Archive

    messages = quarantine(Archive.existing(settings.archive))
    for position, arrival, reason, resent in messages.select("position", "arrival", "reason", "resent").rows():
        console.out.print(f"{position}  {stamp(arrival)}  {'(sent again) ' * resent}{reason}")
    console.say(f"{messages.height} messages in quarantine")


@quarantine.command()
@connected
def resend(
    settings: "Settings",
    positions: Annotated[list[str] | None, Argument(metavar="[TOPIC/PARTITION/OFFSET]...")] = None,
    everything: Annotated[bool, Option("--all", help="All that have not been sent again yet.")] = False,
) -> None:
    """Send quarantined messages to their topics again, once the cause is mended."""
    from jobs.disputes.resend import send_quarantined

    if bool(positions) == everything:
        raise Refusal("it is not clear which messages to send", "Give their positions, or --all")
    console.out.print(f"Sent {send_quarantined(settings, positions or ())} messages again")
