import re

from slurm_jobs import SCRIPTS


def test_the_manual_prints_exactly_the_scripts_that_are_run():
    manual = (SCRIPTS.parent / "cluster.md").read_text(encoding="utf-8")
    printed = re.findall(r"```bash\n(.*?)```", manual, re.DOTALL)
    assert printed == [path.read_text() for path in sorted(SCRIPTS.glob("*.sh"))]
