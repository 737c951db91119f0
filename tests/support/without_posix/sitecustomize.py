"""Shows our packages an interpreter like Windows's, in every process that has this on its path.

Other libraries keep the real modules, which they need on this system.
"""

import builtins
import errno
import fcntl
import os
import signal
import struct
import subprocess
import types

OURS = {"hubgrid", "flows", "store", "hubtasks", "instances"}
NO_MODULES = {"fcntl", "resource", "pwd", "grp", "termios", "pty", "tty", "posix", "syslog"}
NOT_IN_OS = """fork register_at_fork killpg setsid getsid getpgid setpgid getuid geteuid getgid
pread pwrite fdatasync sync fchmod chown mkfifo nice uname wait4 getloadavg sched_getaffinity
statvfs sysconf lockf O_DIRECTORY O_NONBLOCK O_CLOEXEC O_NOFOLLOW WNOHANG
kill getppid"""  # the last two exist there, but mean something else
NOT_IN_SIGNAL = """SIGKILL SIGHUP SIGQUIT SIGALRM SIGPIPE SIGCHLD SIGUSR1 SIGUSR2 SIGSTOP SIGCONT
alarm setitimer pause pthread_kill pthread_sigmask"""


def like(module, without="", **changed):
    copy = types.ModuleType(module.__name__)
    vars(copy).update(
        {k: v for k, v in vars(module).items() if k not in without.split()}, **changed
    )
    return copy


def open_no_folder(path, *arguments):
    if os.path.isdir(path):
        raise PermissionError(errno.EACCES, "Permission denied", path)
    return os.open(path, *arguments)


refused_once = set()


def replace_when_free(source, target):
    """As if a reader had each chunk of a store open at the first try."""
    if ".zarr" in str(target) and os.path.exists(target) and target not in refused_once:
        refused_once.add(target)
        raise PermissionError(errno.EACCES, "Access is denied", target)
    os.replace(source, target)


class Popen(subprocess.Popen):
    def __init__(self, *arguments, creationflags=0, **options):
        assert not {"start_new_session", "preexec_fn", "pass_fds", "process_group"} & options.keys()
        super().__init__(*arguments, start_new_session=creationflags == 512, **options)


def locking(descriptor, mode, size):
    """As msvcrt's: bytes from the file's position on, for this one opening of the file."""
    if hasattr(fcntl, "F_OFD_SETLK"):
        kind = fcntl.F_WRLCK if mode else fcntl.F_UNLCK
        if mode and fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            kind = fcntl.F_RDLCK
        region = struct.pack("hhqqi", kind, os.SEEK_CUR, 0, size, 0)
        try:
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, region)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None


STAND_INS = {
    "os": like(os, NOT_IN_OS, open=open_no_folder, replace=replace_when_free),
    "signal": like(signal, NOT_IN_SIGNAL),
    "subprocess": like(subprocess, Popen=Popen, CREATE_NEW_PROCESS_GROUP=512),
    "msvcrt": types.SimpleNamespace(locking=locking, LK_UNLCK=0, LK_NBLCK=2),
}
real_import = builtins.__import__


def windows_import(name, globals=None, locals=None, fromlist=(), level=0):
    if ((globals or {}).get("__package__") or "").partition(".")[0] in OURS:
        if name in NO_MODULES:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        if name in STAND_INS:
            return STAND_INS[name]
    return real_import(name, globals, locals, fromlist, level)


builtins.__import__ = windows_import
