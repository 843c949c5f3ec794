import os
import re
import subprocess

import pytest
from slurm_jobs import SCRIPTS


def test_the_manual_prints_exactly_the_scripts_that_are_run():
    manual = (SCRIPTS.parent / "cluster.md").read_text(encoding="utf-8")
    printed = re.findall(r"```bash\n(.*?)```", manual, re.DOTALL)
    assert printed == [path.read_text() for path in sorted(SCRIPTS.glob("*.sh"))]


@pytest.mark.parametrize("script", ["one-server.sh", "shards.sh"])
@pytest.mark.parametrize(
    ("flags", "par", "expected"),
    [
        ([], "[GENERAL]\nout = no\n", "nekboost.out"),
        (["--out", "my run, 2"], "[_NEKBOOST]\nout = no\n", "my run, 2"),
        (["--out=a=b", "--tol", "1e-9"], "", "a=b"),
        ([], "[_NekBoost]\r\ntol = 1e-9\r\nOut=mine # here\r\n[MESH]\r\nout = no\r\n", "mine"),
    ],
)
def test_the_users_output_folder_holds(tmp_path, script, flags, par, expected):
    (tmp_path / "case.par").write_text(par)
    for name in ("nekboost", "srun"):
        (tmp_path / name).write_text(
            '#!/bin/sh\nprintf "%s\\n" "$@" "$NEKBOOST_CONNECTION" >$$.log\n'
        )
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    command = ["bash", SCRIPTS / script, "eig", *flags]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    calls = [path.read_text().splitlines() for path in tmp_path.glob("*.log")]
    (server,) = (call for call in calls if "eig" in call)
    assert server[server.index("--out") + 1] == expected
    assert all(call[-1] == f"{expected}/connection" for call in calls if call is not server)
