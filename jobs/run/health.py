"""`health`: asking a running pipeline on this machine."""

import json
import urllib.error
import urllib.request

from jobs.settings import Settings

ADDRESS_FILE = "run.json"


def problems(settings: Settings) -> list[str]:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        url = json.loads((settings.home / ADDRESS_FILE).read_text(encoding="utf-8"))["url"]
        try:
            answer = direct.open(f"{url}/health", timeout=10)
        except urllib.error.HTTPError as unwell:
            answer = unwell
        with answer:
            return list(json.load(answer)["problems"])
    except (OSError, ValueError):
        return [f"no `varledger run` answers under {settings.home}"]
