"""A manual page's commands, run as they stand there."""

import re
import shlex

from tests.support.commands import ROOT, varledger


def follow_manual(page, scratch, expect=0):
    """Runs its first command. Every line that the page shows after it must be printed."""
    text = (ROOT / "docs" / page).read_text()
    command, shown = (re.search(rf"```{language}\n(.*?)```", text, re.S)[1] for language in ("sh", "text"))
    places = {"examples": ROOT, "out": scratch}
    words = [places[top] / word if (top := word.split("/")[0]) in places else word for word in shlex.split(command)]
    printed = varledger(*words[1:], expect=expect).out.splitlines()
    assert [line for line in shown.splitlines() if line not in printed] == []
