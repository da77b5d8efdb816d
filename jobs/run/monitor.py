"""Prometheus metrics and the health check, from what the workers report."""

import json
import threading
import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from jobs.run.child import Child
from jobs.run.health import ADDRESS_FILE
from jobs.settings import Settings, write_private
from pipeline.period import HOUR
from schemas.errors import Refusal
from schemas.wire import Status

_SILENT_S = 300
_BEHIND = timedelta(minutes=10)


def moment(child: Child, name: str) -> datetime | None:
    text = child.status.get(name)
    return datetime.fromisoformat(text) if text else None


class Monitor(Collector):
    def __init__(self, children: Mapping[str, Child], settings: Settings, live: bool) -> None:
        self._children, self._settings, self._live = children, settings, live

    def problems(self) -> list[str]:
        found = [f"{name}: {why}" for name, child in self._children.items() if (why := self._trouble(child))]
        stored_until = moment(self._children["writer"], "stored_until")
        overdue = datetime.now(UTC) - timedelta(seconds=self._settings.lateness_s) - _BEHIND
        if self._live and stored_until and stored_until < overdue:
            found.append(f"samples are stored only up to {stored_until:%Y-%m-%dT%H:%MZ}")
        return found

    def _trouble(self, child: Child) -> str | None:
        if not child.process or not child.status:
            return child.trouble or "starting"
        if time.monotonic() - child.heard_at > _SILENT_S:
            return f"silent for over {_SILENT_S} s"
        return child.status.get("waiting") or child.status.get("ended")

    def collect(self) -> Iterator[Metric]:
        gate, writer, settler = (self._children[name] for name in ("gate", "writer", "settler"))
        yield GaugeMetricFamily("varledger_healthy", "1 while the health check passes", not self.problems())
        up = GaugeMetricFamily("varledger_worker_up", "1 while the worker works", labels=["worker"])
        restarts = CounterMetricFamily(
            "varledger_worker_restarts", "Times that it was started again", labels=["worker"]
        )
        for name, child in self._children.items():
            up.add_metric([name], not self._trouble(child))
            restarts.add_metric([name], child.restarts)
        counts = gate.status.get("counts", {})
        messages = CounterMetricFamily("varledger_messages", "Input offsets, by how they ended", labels=["status"])
        for status in Status:
            messages.add_metric([status], counts.get(status, 0))
        yield from (up, restarts, messages)
        yield CounterMetricFamily("varledger_rows", "Rows archived", counts.get("rows", 0))
        settled_until = moment(settler, "settled_until")
        for name, about, figure in (
            ("input_lag_messages", "Input messages not yet read", gate.status.get("lag")),
            ("clock_seconds", "The first instant that is still open", moment(gate, "closed_until")),
            ("stored_until_seconds", "Samples are stored up to this instant", moment(writer, "stored_until")),
            ("last_closed_hour_seconds", "The start of the last settled hour", settled_until and settled_until - HOUR),
            ("unsettled_days", "Days that wait to be settled again", settler.status.get("unsettled_days")),
        ):
            if figure is not None:
                yield GaugeMetricFamily(
                    f"varledger_{name}", about, figure.timestamp() if isinstance(figure, datetime) else figure
                )

    def serve(self) -> ThreadingHTTPServer:
        registry = CollectorRegistry()
        registry.register(self)
        monitor = self

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                if self.path == "/metrics":
                    self._answer(200, CONTENT_TYPE_LATEST, generate_latest(registry))
                elif self.path == "/health":
                    problems = monitor.problems()
                    self._answer(
                        503 if problems else 200, "application/json", json.dumps({"problems": problems}).encode()
                    )
                else:
                    self.send_error(404)

            def _answer(self, code: int, kind: str, body: bytes) -> None:
                self.send_response(code)
                self.send_header("Content-Type", kind)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, format: str, *args: object) -> None:
                """A scrape every few seconds is not news."""

        host, _, port = self._settings.metrics.rpartition(":")
        try:
            server = ThreadingHTTPServer((host, int(port)), Handler)
        except (OSError, OverflowError) as error:
            raise Refusal(f"cannot listen on {self._settings.metrics}: {error}", "Change VARLEDGER_METRICS") from None
        threading.Thread(target=server.serve_forever, daemon=True).start()
        reachable = "127.0.0.1" if host == "0.0.0.0" else host
        write_private(
            self._settings.home / ADDRESS_FILE, json.dumps({"url": f"http://{reachable}:{server.server_port}"})
        )
        return server
