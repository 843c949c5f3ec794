"""Time `nekboost post`, figures included, on a 3D field and on one ten times its size.

    python benchmarks/post_speed.py [--points 1e6] [--export all]

The field is synthetic: a Blasius layer over a bump, with a train of vortices behind it. It takes
the whole roughness report, which is the most that the command does.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from nekboost.nek import blasius
from nekboost.nek.field import Field
from nekboost.nek.field_writer import write_field
from nekboost.state.basis import lobatto_points

REYNOLDS = 500.0
LX1 = 8


def nodes_between(edges: np.ndarray) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * (1 + lobatto_points(LX1)) / 2


def bump_field(points: float) -> Field:
    elements = points / LX1**3
    ny = nz = 2 * round((elements / 5) ** (1 / 3) / 2)
    nx = round(elements / (ny * nz))
    ahead, over = nx // 5, nx // 6
    edges = [np.linspace(-8, -1.5, ahead + 1), np.linspace(-1.5, 1.5, over + 1)[1:]]
    edges.append(np.linspace(1.5, 20, nx - ahead - over + 1)[1:])
    beside = np.linspace(1.5, 4, nz // 2 + 1)[1:]
    x, y, z = np.broadcast_arrays(
        nodes_between(np.concatenate(edges))[:, None, None, None, None, :],
        nodes_between(6 * np.linspace(0, 1, ny + 1) ** 1.8)[None, :, None, None, :, None],
        nodes_between(np.r_[np.linspace(0, 1.5, nz // 2 + 1), beside])[:, :, None, None],
    )
    x, height, z = (part.reshape(-1, LX1, LX1, LX1) for part in (x, y, z))
    bump = (np.cos(np.pi / 3 * x.clip(-1.5, 1.5)) * np.cos(np.pi / 3 * z.clip(0, 1.5))) ** 2
    eta = np.linspace(0, 15, 20_000)
    u = np.interp(height / np.sqrt((x + 27) / REYNOLDS), eta, blasius.profile(eta)[1])
    wake = np.exp(-(z**2) - (height - 1) ** 2) * (1 + np.tanh(x - 2)) / 2 * u
    u -= 1.5 * np.exp(-((x - 2.5) ** 2) / 2 - z**2 - 2 * height**2) * u
    velocity = [u + wake * (height - 1) * np.cos(2 * x), wake * np.sin(2 * x) / 2, wake * z / 3]
    coordinates = np.array([x, height + bump * (1 - height / 6), z])
    return Field(np.arange(1, len(x) + 1), coordinates, np.array(velocity), pressure=-x * bump)


def measure(folder: Path, points: float, options: list[str]) -> dict[str, float]:
    path, out = folder / f"bump{points:.0f}_0.f00001", folder / f"report{points:.0f}"
    # In a process of its own: a child's peak memory starts from its parent's.
    subprocess.run([sys.executable, __file__, "--points", str(points), "--write", path], check=True)
    command = [sys.executable, "-m", "nekboost", "post", str(path), "--out", str(out)]
    start = time.perf_counter()
    child = subprocess.Popen([*command, "--re", str(REYNOLDS), *options], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    wall = time.perf_counter() - start
    if status:
        raise SystemExit("nekboost post failed")
    path.unlink()
    report = json.loads((out / "report.json").read_text())
    return {
        "points": report["mesh"]["points"],
        "figures": sum(name.endswith(".png") for name in report["files"]),
        "wall s": wall,
        "CPU s": usage.ru_utime + usage.ru_stime,
        "peak MB": usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("--points", type=float, default=1e6, help="size of the smaller field")
    parser.add_argument("--export", help="passed on to nekboost post")
    parser.add_argument("--write", type=Path, help="only write the field to this file")
    arguments = parser.parse_args()
    if arguments.write:
        write_field(arguments.write, bump_field(arguments.points))
        return
    options = ["--export", arguments.export] if arguments.export else []
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measure(Path(folder), arguments.points * k, options) for k in (1, 10))
    print(f"{'':8}{'small':>12}{'large':>12}{'ratio':>8}")
    for key in small:
        print(f"{key:8}{small[key]:12,.0f}{large[key]:12,.0f}{large[key] / small[key]:8.2f}")


if __name__ == "__main__":
    main()
