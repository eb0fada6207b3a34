"""A virtual machine with six SCSI disks and no network. It belongs to one thread."""

import json
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rig import run, wait_for

BAYS = [f"bay{number}" for number in range(1, 7)]
DISK_BYTES, MEMORY_MIB, PATIENCE_S, KVM_PATIENCE_S = 1 << 30, 1024, 600, 10
QEMU = ["qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot", "-m", str(MEMORY_MIB), "-smp", "2"]
KVM = ["-accel", "kvm", "-cpu", "host"]
EMULATION = ["-accel", "tcg,tb-size=256", "-cpu", "Nehalem"]  # which lacks PCLMULQDQ and AVX


def kvm_works(kernel: Path) -> bool:
    """Nested in another hypervisor, /dev/kvm may open and yet never get a kernel as far as looking for its root."""
    try:
        done = run(*QEMU, *KVM, "-serial", "stdio", "-kernel", kernel, "-append", "console=ttyS0 panic=-1",
                   check=False, timeout=KVM_PATIENCE_S, stdin=subprocess.DEVNULL)
    except subprocess.TimeoutExpired:
        return False
    return "Unable to mount root" in done.stdout


def disk_path(bay: str) -> str:
    """In the guest."""
    return f"/dev/disk/by-id/scsi-0QEMU_QEMU_HARDDISK_{bay}"


def scsi_disk(bay: str) -> dict[str, str]:
    return {"driver": "scsi-hd", "id": bay, "drive": f"image-{bay}", "serial": bay, "device_id": bay}


class Channel:
    """Lines of JSON over a Unix socket, to which QEMU connects."""

    def __init__(self, path: Path, cleanups: ExitStack) -> None:
        self.cleanups, self.listener = cleanups, cleanups.enter_context(socket.socket(socket.AF_UNIX))
        self.listener.bind(str(path))
        cleanups.callback(path.unlink)
        self.listener.listen()
        self.listener.settimeout(30)

    def accept(self) -> None:
        self.connection = self.cleanups.enter_context(self.listener.accept()[0])
        self.connection.settimeout(PATIENCE_S)
        self.lines = self.cleanups.enter_context(self.connection.makefile())

    def send(self, message: object) -> None:
        self.connection.sendall(json.dumps(message).encode() + b"\n")

    def receive(self) -> Any:
        line = self.lines.readline()
        if not line:
            raise RuntimeError("the machine has stopped")
        return json.loads(line)


class Machine:
    """`folder` holds root.img, and gets the other disks. A disk that is pulled stays out until it is plugged."""

    def __init__(self, system: Path, folder: Path, sockets: Path, console: Path) -> None:
        self.system, self.folder, self.sockets, self.console = system, folder, sockets, console
        self.processor = KVM if kvm_works(system / "vmlinuz") else EMULATION
        self.plugged, self.running = set(BAYS), ExitStack()
        for bay in BAYS:
            with open(folder / f"{bay}.img", "wb") as image:
                image.truncate(DISK_BYTES)

    def disk_words(self) -> list[str]:
        words = ["-drive", f"file={self.folder}/root.img,format=raw,if=virtio,cache=unsafe",
                 "-device", "virtio-scsi-pci"]
        for bay in BAYS:
            words += ["-blockdev", f"driver=file,node-name=image-{bay},filename={self.folder}/{bay}.img"]
            words += ["-device", json.dumps(scsi_disk(bay))] if bay in self.plugged else []
        return words

    def port_words(self) -> list[str]:
        return ["-chardev", f"file,id=console,path={self.console},append=on", "-serial", "chardev:console",
                "-chardev", f"socket,id=monitor,path={self.sockets}/monitor", "-mon", "monitor,mode=control",
                "-device", "virtio-serial-pci",
                "-chardev", f"socket,id=shell,path={self.sockets}/shell",
                "-device", "virtserialport,chardev=shell,name=shell",
                "-chardev", f"file,id=rounds,path={self.folder}/rounds,append=on",
                "-device", "virtserialport,chardev=rounds,name=rounds"]

    def start(self) -> None:
        """Returns once an ordinary service has started in the guest."""
        self.monitor, self.server = (Channel(self.sockets / name, self.running) for name in ("monitor", "shell"))
        boot = ["-kernel", f"{self.system}/vmlinuz", "-initrd", f"{self.system}/initrd.img", "-append",
                "root=/dev/vda rw console=ttyS0 panic=-1 systemd.show_status=0 systemd.journald.forward_to_console=1"]
        self.process = self.running.enter_context(subprocess.Popen(
            [*QEMU, *self.processor, *boot, *self.disk_words(), *self.port_words()], stdin=subprocess.DEVNULL))
        self.running.callback(self.process.kill)
        self.monitor.accept()
        self.server.accept()
        self.monitor.receive()
        self.ask_qemu("qmp_capabilities", {})
        assert self.server.receive() == "ready"

    def kill(self) -> None:
        """The guest loses its memory. What it has sent to the disks stays, flushed or not."""
        self.running.close()

    def shut_down(self) -> None:
        self.server.send("systemctl reboot")  # QEMU exits when the guest resets
        assert self.process.wait(PATIENCE_S) == 0
        self.running.close()

    def reboot(self) -> None:
        self.shut_down()
        self.start()

    def shell(self, script: str, check: bool = True) -> str:
        """Runs it as root under `bash -euo pipefail`, and returns its output and errors."""
        self.server.send(script)
        status, output = self.server.receive()
        if check and status != 0:
            raise RuntimeError(f"exit {status} in the guest from: {script}\n{output}")
        return str(output).strip()

    def wait_until(self, condition: str, seconds: int = 120) -> None:
        """`condition` is a shell command."""
        self.shell(f"until {condition}; do ((SECONDS < {seconds})); sleep 0.5; done")

    def ask_qemu(self, command: str, arguments: dict[str, str]) -> None:
        self.monitor.send({"execute": command, "arguments": arguments})
        while "event" in (reply := self.monitor.receive()):
            pass
        if "error" in reply:
            raise RuntimeError(f"{command}: {reply['error']['desc']}")

    def pull(self, *bays: str) -> None:
        """With no warning to the guest. Returns once it has noticed."""
        for bay in bays:
            self.ask_qemu("device_del", {"id": bay})
            self.plugged.remove(bay)
        for bay in bays:
            self.wait_until(f"[ ! -e {disk_path(bay)} ]")

    def plug(self, *bays: str) -> None:
        for bay in bays:
            self.ask_qemu("device_add", scsi_disk(bay))
            self.plugged.add(bay)
        for bay in bays:
            self.wait_until(f"[ -e {disk_path(bay)} ]")

    def rounds(self, folder: str) -> int:
        """How many rounds guest/load has committed in that folder. Works while the machine is off."""
        return (self.folder / "rounds").read_text().splitlines().count(folder)

    def wait_for_rounds(self, folder: str, more: int) -> None:
        wanted = self.rounds(folder) + more
        wait_for(lambda: self.rounds(folder) >= wanted, f"{more} more rounds of writes in {folder}", 180)
