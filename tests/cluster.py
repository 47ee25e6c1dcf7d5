"""A Slurm cluster of one node, on loopback, with a munge key and socket of its own."""

import os
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

CONFIG = """ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=node Default=YES State=UP
"""


def _free_ports():
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        return [server.getsockname()[1] for server in (one, two)]


@contextmanager
def slurm_cluster():
    """Gives the path for SLURM_CONF. It needs root."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        folder.chmod(0o755)
        host = socket.gethostname().partition(".")[0]
        config, key = folder / "slurm.conf", folder / "munge.key"
        config.write_text(CONFIG.format(host=host, ports=_free_ports(), folder=folder))
        key.touch(0o600)
        key.write_bytes(os.urandom(128))
        env, log = os.environ | {"SLURM_CONF": str(config)}, folder / "log"
        output = stack.enter_context(open(log, "ab"))

        def start(*words):
            daemon = subprocess.Popen(words, env=env, stdout=output, stderr=output)
            stack.enter_context(daemon)
            stack.callback(daemon.terminate)

        def wait_until(condition):
            deadline = time.monotonic() + 60
            while not condition():
                assert time.monotonic() < deadline, log.read_text()
                time.sleep(0.1)

        def ask(*words):
            return subprocess.run(words, env=env, capture_output=True, text=True).stdout

        files = (f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed"))
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        start("slurmctld", "-D", "-c")
        start("slurmd", "-D", "-N", "node")
        wait_until(lambda: ask("sinfo", "--noheader", "--format=%T").strip() == "idle")
        stack.callback(wait_until, lambda: not ask("squeue", "--noheader"))
        stack.callback(ask, "scancel", "--partition=all")
        yield config
