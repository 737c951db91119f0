"""A SLURM of one node, with its own munge key, configuration and state."""

import os
import subprocess

from drills.rig.processes import free_port, wait_for

CONFIGURATION = """
ClusterName=drill
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=30
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=batch Nodes=localhost Default=YES MaxTime=INFINITE State=UP
"""


def start_slurm(processes, monkeypatch):
    home = processes.folder / "slurm"
    for folder in ("state", "spool"):
        (home / folder).mkdir(parents=True)
    (home / "munge.key").write_bytes(os.urandom(128))
    (home / "munge.key").chmod(0o600)
    ports = {"controller_port": free_port(), "node_port": free_port()}
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, **ports))
    monkeypatch.setenv("SLURM_CONF", str(home / "slurm.conf"))

    files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
    munge = processes.start("munged", "-F", "--force", f"--socket={home}/munge.socket", *files)
    wait_for((home / "munge.socket").exists, "munge", munge)
    daemons = processes.start("slurmctld", "-D"), processes.start("slurmd", "-D")
    wait_for(lambda: ask("sinfo", "--noheader", "--format=%t") == ["idle"], "SLURM", *daemons)
    processes.callback(_cancel_all)


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.split()


def jobs(name, states="all"):
    return ask("squeue", "--noheader", "--format=%i", f"--name={name}", f"--states={states}")


def _cancel_all():
    ask("scancel", "--partition=batch")
    wait_for(lambda: not ask("squeue", "--noheader"), "the jobs to end", every=0.5, patience=60)
