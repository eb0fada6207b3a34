"""What the machine boots and installs. All of it is cached in build-vm, under a digest of what it was made from."""

import hashlib
import os
import shlex
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

from rig import run

TOP = Path(__file__).resolve().parents[2]
CACHE, GUEST = TOP / "build-vm", TOP / "tests" / "vm" / "guest"
RELEASE, BUILD_LIMIT_S = "bookworm", 3600


def cached(kind: str, sources: Iterable[Path], make: Callable[[Path], None]) -> Path:
    """A folder that `make` has filled. Older ones of its kind are deleted."""
    digest = hashlib.sha256()
    for path in sources:
        digest.update(bytes(path) + (path.read_bytes() if path.is_file() else b""))
    folder = CACHE / f"{kind}-{digest.hexdigest()[:16]}"
    if not folder.exists():
        print(f"Making the {kind}", flush=True)
        run("rm", "-rf", "--one-file-system", *CACHE.glob(f"{kind}-*"))
        unfinished = CACHE / f"{kind}-unfinished"
        unfinished.mkdir()
        make(unfinished)
        unfinished.rename(folder)
    return folder


def debian_mirror() -> str:
    found = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", f"Codename: {RELEASE}").stdout
    if not found:
        raise RuntimeError(f"apt knows no mirror of Debian {RELEASE}; this test needs Debian 12, after apt-get update")
    return found.split()[0]


def apt_proxies() -> dict[str, str]:
    said = run("apt-config", "shell", "http_proxy", "Acquire::http::Proxy", "https_proxy", "Acquire::https::Proxy")
    return {name: value for name, _, value in (word.partition("=") for word in shlex.split(said.stdout))}


def make_system(folder: Path) -> None:
    tree, packages = folder / "tree", ",".join((GUEST / "packages.txt").read_text().split())
    # In a namespace, so that nothing stays mounted if it is interrupted.
    run("unshare", "--mount", "debootstrap", "--variant=minbase", f"--include={packages}", RELEASE, tree,
        debian_mirror(), timeout=BUILD_LIMIT_S, env=os.environ | apt_proxies())
    for archive in (tree / "var/cache/apt/archives").glob("*.deb"):
        archive.unlink()
    for name in ("vmlinuz", "initrd.img"):
        shutil.copy(next((tree / "boot").glob(f"{name}-*")), folder / name)


def system() -> Path:
    """Holds Debian's files in `tree`, and its `vmlinuz` and `initrd.img`."""
    return cached("system", [GUEST / "packages.txt"], make_system)


def working_files() -> list[Path]:
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=TOP).stdout.split("\0")
    return [TOP / name for name in sorted(names) if name and os.path.lexists(TOP / name)]


def copy_files(paths: Iterable[Path], target: Path) -> None:
    for path in paths:
        copy = target / path.relative_to(TOP)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, copy, follow_symlinks=False)


def make_package(folder: Path) -> None:
    copy_files(working_files(), folder / "source")
    run("dpkg-buildpackage", "--no-sign", "--build=binary", "--build-profiles=nocheck", cwd=folder / "source",
        timeout=BUILD_LIMIT_S, env=os.environ | {"DEB_BUILD_OPTIONS": "nocheck noautodbgsym"})
    shutil.rmtree(folder / "source")


def package() -> Path:
    sources = [path for path in working_files() if path.relative_to(TOP).parts[0] not in ("tests", "docs")]
    return next(cached("package", sources, make_package).glob("adaptfs_*.deb"))


def make_root_disk(base: Path, disk: Path) -> None:
    """Debian, with the guest's scripts, and in /root the package and the tests. Nothing of adaptfs is installed yet."""
    tree = disk.with_name("tree")
    run("cp", "--archive", "--link", base / "tree", tree)  # so only new files may be written there
    copy_files([path for path in working_files() if path.is_relative_to(TOP / "tests")], tree / "root")
    shutil.copy(package(), tree / "root/adaptfs.deb")
    for script in ("load", "shell-server"):
        shutil.copy(GUEST / script, tree / "usr/local/bin")
    units = tree / "etc/systemd/system"
    shutil.copy(GUEST / "shell.service", units)
    (units / "multi-user.target.wants/shell.service").symlink_to("../shell.service")
    run("mke2fs", "-q", "-t", "ext4", "-d", tree, disk, "2G")
    shutil.rmtree(tree)
