"""`runs publish`: making a run the official result for its period and providers."""

from jobs.disputes.replay import user
from jobs.run.settler import official_books
from jobs.run.startup import check_pairing, open_database
from jobs.settings import Settings
from pipeline.period import stamp
from schemas.errors import Refusal
from sinks.archive.reading import Archive
from sinks.timescale import live, runs
from sinks.timescale.database import SETTLING, hold


def publish_run(settings: Settings, run_id: str, reason: str | None, *, even_what_if: bool) -> runs.Run:
    """BI sees the old result or the new one, ledger included, and never a mixture."""
    archive = Archive.existing(settings.archive)
    with open_database(settings) as connection, connection.transaction():
        check_pairing(connection, archive)
        run = runs.find(connection, run_id)
        if run.what_if and not even_what_if:
            raise Refusal(
                f"{run_id} is a what-if run: its parameters are not the deployment's",
                "To change them for good, `publish --parameters` and replay; to publish it as it is, add --what-if",
            )
        hold(connection, SETTLING)
        archive.manifest.refresh()
        settled = live.deployment(connection).settled
        if settled and run.end_hour > settled.end:
            problem = f"{run_id} reaches {stamp(run.end_hour)}, and the stream has closed only {stamp(settled.end)}"
            raise Refusal(problem, "Replay up to that hour, or wait for the rest to close")
        runs.make_official(connection, run, user(), reason)
        official_books(connection, archive, settled).settle(day.start for day in run.period.days())
    return run
