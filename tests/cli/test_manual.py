"""--help, the manual pages and the bash completion say the same, as man and bash show them to a user."""

import os
import re
import shlex
from pathlib import Path

import pytest
from pools import adaptfs
from rig import run

BUILT = Path(os.environ["ADAPTFS"]).parent.parent / "packaging"
LINKS = ["mkfs.adaptfs", "fsck.adaptfs", "mount.adaptfs", "umount.fuse.adaptfs"]


def commands():
    names = [line[2:20].strip() for line in adaptfs("--help").stdout.splitlines() if line.startswith("  ")]
    assert {"mkfs", "drive add", "trace score"} <= set(names)
    return names


def squeezed(text):
    return "".join(text.split())


def rendered(page):
    return re.sub(".\b", "", run("mandoc", "-T", "ascii", BUILT / f"{page}.8").stdout)


def options_in(text):
    return {form for forms in re.findall(r"^ +(?:(-\w), )?(--[\w-]+)", text, re.M) for form in forms if form}


def says_all_of(help_text, page):
    lines = [line for line in help_text.splitlines() if line != "Options:" and "--help" not in line]
    return squeezed("".join(lines)) in squeezed(page)


def completions(line, **options):
    """Splits the line as bash does: an equals sign is a word of its own."""
    words = re.findall(r"=|[^ =]+", line) + [""] * line.endswith(" ")
    script = (f". /usr/share/bash-completion/bash_completion; . {shlex.quote(str(BUILT / 'adaptfs'))}; "
              f"COMP_LINE={shlex.quote(line)} COMP_POINT={len(line)} COMP_CWORD={len(words) - 1}; "
              f"COMP_WORDS=({shlex.join(words)}); _adaptfs; printf '%s\\n' \"${{COMPREPLY[@]}}\"")
    return set(run("bash", "-c", script, **options).stdout.split())


def test_the_manual_and_the_completion_have_every_command_and_option():
    sections = re.split(r"^   adaptfs (?=[a-z])", rendered("adaptfs").split("\nEXIT STATUS")[0], flags=re.M)[1:]
    assert len(sections) == len(commands())
    for name, section in zip(commands(), sections):
        help_text = adaptfs(*name.split(), "--help").stdout
        assert says_all_of(help_text.replace("Usage: adaptfs ", "").replace("[OPTIONS]", ""), section), name
        assert completions(f"adaptfs {name} -") == options_in(help_text), name
    assert completions("adaptfs ") == {name.split()[0] for name in commands()} | {"--help", "--version"}
    for noun in {name.split()[0] for name in commands() if " " in name}:
        assert completions(f"adaptfs {noun} ") == {n.split()[1] for n in commands() if n.startswith(noun + " ")}


@pytest.mark.parametrize("name", LINKS)
def test_each_link_has_its_page(name):
    help_text = run(name, "--help", executable=os.environ["ADAPTFS"]).stdout
    assert name.split(".")[0] in help_text.splitlines()[0]
    assert says_all_of(help_text.split("Options:\n")[1], rendered(name))


def test_mount_options_agree():
    details = adaptfs("mount", "--help").stdout.split("\n\n")[-1]
    assert says_all_of(details, rendered("mount.adaptfs"))
    keys = set(re.findall(r"^  (\w+)", details, re.M))
    assert "index" in keys and {word.split("=")[0] for word in completions("adaptfs mount -o ")} == keys


def test_the_pages_are_well_formed():
    run("mandoc", "-T", "lint", "-W", "warning", *(BUILT / f"{page}.8" for page in ["adaptfs", *LINKS]))


@pytest.mark.parametrize("line, expected", [
    ("adaptfs mount -o ro,ind", {"ro,index="}),
    ("adaptfs mount -o ro,scoring=p", {"paper"}),
    ("adaptfs policy set file level=raid", {"raid6", "raid10"}),
    ("adaptfs policy set file level=auto go", {"goal=balanced", "goal=speed", "goal=space"}),
    ("adaptfs mkfs --policy a", {"auto"}),
    ("adaptfs mkfs --policy auto ", {"folder"}),
    ("adaptfs trace score --kind ssd ", {"folder", "file"}),
    ("adaptfs scrub folder ", set()),
])
def test_values_are_completed(tmp_path, line, expected):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    assert completions(line, cwd=tmp_path) == expected


def test_drive_names_are_completed(pool):
    assert completions(f"adaptfs drive remove {pool.mnt} ") == set(pool.names)
