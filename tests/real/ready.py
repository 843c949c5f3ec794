"""The ready-built cases, as docs/supported.md describes them."""

import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = os.environ.get("NEKBOOST_NEK_CASES")
_UNSET = "NEKBOOST_NEK_CASES is unset: it names the folder of ready-built Nek5000 cases"
MARKS = [pytest.mark.nek, pytest.mark.skipif(not ROOT, reason=_UNSET)]
CASES = {
    path.parent.name: json.loads(path.read_text())
    for path in (sorted(Path(ROOT).glob("*/expect.json")) if ROOT else [])
}
SECONDS_UNTIL_HUNG = 1200


def launcher(name, binary):
    ranks = CASES[name]["ranks"]
    return ["mpirun", "-np", str(ranks)] * (ranks > 1) + [f"./{binary}"]


def execute(command, folder):
    return subprocess.run(
        command,
        cwd=folder,
        env={k: v for k, v in os.environ.items() if k != "NEKBOOST_CONNECTION"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        timeout=SECONDS_UNTIL_HUNG,
    )
