"""A Slurm cluster on this machine, in namespaces that nothing else sees. Needs root.

    python tests/private_cluster.py FOLDER [COMMAND...]

runs COMMAND, or a shell, on the login node, and then takes the cluster down. Each node has its own
network, host name, processes and /tmp, and reaches the others through a bridge on the login node.
FOLDER/shared is the shared file system. With bindfs, each node mounts it for itself, so a flock
there holds on that node alone, as on Lustre with `localflock`.
"""

import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil

NODES = ("node1", "node2", "node3")
ADDRESSES = {name: f"10.77.0.{k + 1}" for k, name in enumerate(("login", *NODES))}
_TOOLS = ("unshare", "nsenter", "ip", "munged", "slurmctld", "slurmd", "sbatch")
_SPACES = ("--net", "--mount", "--uts", "--ipc", "--pid")
#: When its first process ends, the kernel ends all others and removes the mounts and the links.
_UNSHARE = ("unshare", *_SPACES, "--fork", "--kill-child", "--mount-proc")
_CHECKOUT = Path(__file__).resolve().parents[1]
_PATH = f"/usr/local/sbin:{os.environ['PATH']}:/usr/sbin:/sbin"
_SECONDS_TO_START = 120

_SLURM = """\
ClusterName=private
SlurmctldHost=login({login})
SlurmUser=root
StateSaveLocation={state}
SlurmdSpoolDir={state}/%n
SlurmctldPidFile={state}/login.pid
SlurmdPidFile={state}/%n.pid
SlurmctldLogFile={state}/login.log
SlurmdLogFile={state}/%n.log
# Control groups belong to the machine.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MpiDefault=pmix
MailProg=/bin/true
ReturnToService=2
# A requeued job waits for its credential to expire, 120 s by default.
AuthInfo=cred_expire=10
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdTimeout={node_timeout}
PartitionName=all Nodes=ALL Default=YES
"""

#: Several nodes share a core, and no memory.
_MPI = """\
pml = ob1
btl = self,vader,tcp
btl_tcp_if_include = eth0
mpi_yield_when_idle = 1
"""


def obstacle():
    """Why the cluster cannot run here, or nothing."""
    if missing := [tool for tool in _TOOLS if not shutil.which(tool, path=_PATH)]:
        return f"the private cluster needs {', '.join(missing)}: see .ci/cluster-tools"
    if os.geteuid():
        return "the private cluster needs root, for its namespaces and for slurmd"
    probe = "ip link add type bridge && ip link add type veth && mount -t tmpfs none /run"
    result = subprocess.run(
        [*_UNSHARE, "sh", "-c", probe], env={"PATH": _PATH}, capture_output=True, text=True
    )
    return f"namespaces are not allowed here: {result.stderr.strip()}" if result.returncode else ""


class Cluster:
    """`visible` names folders under /tmp that the nodes must see all the same."""

    def __init__(self, folder, visible=(), node_timeout=60):
        self.folder = Path(folder).resolve()
        self.shared, self._state = self.folder / "shared", self.folder / "state"
        self._visible = [self.folder, Path(sys.prefix), _CHECKOUT, *visible]
        self._node_timeout = node_timeout
        self.local_locks = bool(shutil.which("bindfs")) and os.access("/dev/fuse", os.W_OK)
        self.environment = {"PATH": _PATH, "SLURM_CONF": str(self._state / "slurm.conf")}
        self.environment["HOME"] = "/run/home"
        self._hosts = {}

    def __enter__(self):
        self.shared.mkdir(parents=True, exist_ok=True)
        self._state.mkdir()
        try:
            self._start_login()
            for node in NODES:
                self.boot(node)
            self.wait_for_idle_nodes()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        for name in reversed(list(self._hosts)):
            self._halt(name)

    def command(self, host, *words, cwd=None):
        """The command line that runs `words` on a host."""
        enter = ["nsenter", f"--target={self._hosts[host][1].pid}", *_SPACES]
        return [*enter, "env", f"--chdir={cwd or self.folder}", *map(str, words)]

    def run(self, *words, host="login", cwd=None, check=True):
        result = subprocess.run(
            self.command(host, *words, cwd=cwd),
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_SECONDS_TO_START,
        )
        assert not (check and result.returncode), f"{words} on {host}: {result.stderr}"
        return result.stdout.strip()

    def boot(self, node):
        self._start_host(node, self.command("login"))
        # The login node numbers its processes anew; the last number is the node's own.
        status = Path(f"/proc/{self._hosts[node][1].pid}/status").read_text()
        pid = status.partition("NSpid:")[2].splitlines()[0].split()[-2]
        self._shell(
            "login",
            f"ip link add {node} type veth peer name eth0 netns {pid}",
            f"ip link set {node} master eth0 up",
        )
        kept = {path.resolve() for path in self._visible}
        tops = {path.parts[2] for path in kept if path.is_relative_to("/tmp")}
        shared = shlex.quote(str(self.shared))
        uncached = "attr_timeout=0,entry_timeout=0,negative_timeout=0"
        self._shell(
            node,
            "mount --rbind /tmp /run/machine",
            *(f"mount -t tmpfs none {folder}" for folder in ("/tmp", "/dev/shm")),
            *(
                f"mkdir /tmp/{top} && mount --rbind /run/machine/{top} /tmp/{top}"
                for top in map(shlex.quote, tops)
            ),
            *[f"bindfs -o {uncached} {shared} {shared}"] * self.local_locks,
            *self._identity(node),
            "slurmd",
        )

    def cut_power(self, node):
        """The link goes first, so that no peer hears a socket close."""
        self._shell("login", f"ip link delete {node}")
        self._halt(node)

    def is_up(self, node):
        return node in self._hosts

    def wait_for_idle_nodes(self):
        deadline = time.monotonic() + _SECONDS_TO_START
        while (states := self.run("sinfo", "--noheader", "--format=%T", check=False)) != "idle":
            assert time.monotonic() < deadline, f"the nodes are {states}; see {self._state}"
            time.sleep(0.2)

    def _start_login(self):
        settings = {"login": ADDRESSES["login"], "node_timeout": self._node_timeout}
        nodes = [f"NodeName={node} NodeAddr={ADDRESSES[node]} CPUs=4\n" for node in NODES]
        text = _SLURM.format(state=self._state, **settings)
        (self._state / "slurm.conf").write_text("".join([*nodes, text]))
        (self._state / "mpi.conf").write_text(_MPI)
        (self._state / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        (self._state / "passwd").write_text("root:x:0:0::/run/home:/bin/bash\n")
        # This checkout is installed for all users, so a job finds it under --export=NONE too.
        program = shlex.join(["env", f"PYTHONPATH={_CHECKOUT}", sys.executable, "-m", "nekboost"])
        (self._state / "bin").mkdir()
        (self._state / "bin/nekboost").write_text(f'#!/bin/sh\nexec {program} "$@"\n')
        (self._state / "bin/nekboost").chmod(0o755)
        state = shlex.quote(str(self._state))
        self._start_host("login", [])
        self._shell(
            "login",
            "mount -t tmpfs -o mode=755 none /run",
            "mkdir /run/munge /run/machine /run/home",
            *(f"mount --bind {state}/{name} /etc/{name}" for name in ("nsswitch.conf", "passwd")),
            f"mount --bind {state}/bin /usr/local/sbin",
            f"mount --bind {state}/mpi.conf /etc/openmpi/openmpi-mca-params.conf",
            "ip link add eth0 type bridge",
            *self._identity("login"),
            "(umask 77; head -c 128 /dev/urandom > /run/munge/key)",
            "munged --key-file=/run/munge/key --log-file=/run/munge/log "
            "--pid-file=/run/munge/pid --seed-file=/run/munge/seed",
            "slurmctld",
        )

    def _identity(self, host):
        # As Debian installs it, a host's own name resolves to a loopback address.
        known = {"localhost": "127.0.0.1", **ADDRESSES, host: "127.0.1.1"}
        hosts = self._state / f"{host}.hosts"
        hosts.write_text("".join(f"{address} {name}\n" for name, address in known.items()))
        return [
            f"hostname {host}",
            f"mount --bind {shlex.quote(str(hosts))} /etc/hosts",
            f"ip address add {ADDRESSES[host]}/24 dev eth0",
            "ip link set lo up",
            "ip link set eth0 up",
        ]

    def _shell(self, host, *lines):
        self.run("sh", "-ec", "\n".join(lines), host=host)

    def _start_host(self, name, inside):
        # The first process reaps orphans, and ends with its input: at the latest, when we do.
        first = ["bash", "-c", "echo up; read -r"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "start_new_session": True}
        process = subprocess.Popen([*inside, *_UNSHARE, *first], env=self.environment, **pipes)
        assert process.stdout.readline() == b"up\n", f"{name} did not start"
        self._hosts[name] = process, psutil.Process(process.pid).children(recursive=True)[-1]

    def _halt(self, name):
        self._hosts.pop(name)[0].communicate()


def main(folder=None, *command):
    if not folder or folder.startswith("-"):
        sys.exit(__doc__)
    if reason := obstacle():
        sys.exit(reason)
    if Path(folder, "state").exists():
        sys.exit(f"{folder}/state is left from another cluster. Remove it, or name a new folder.")
    with Cluster(folder) as cluster:
        words = cluster.command("login", *(command or ["bash"]), cwd=cluster.shared)
        return subprocess.call(words, env=cluster.environment)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
