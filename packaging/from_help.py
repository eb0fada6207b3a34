"""Fills in a manual page or the bash completion from what the program's --help says.

Usage: from_help.py TEMPLATE PROGRAM. These lines of the template are replaced:

    @COMMANDS@         every command, as manual text
    @HELP name@        the options and details of a command ("drive add") or of a link ("mount.adaptfs")
    @DETAILS name@     the details alone
    @CASES@            a bash `case` branch for each command

@NAMES@ becomes the quoted names of all commands, and @VERSION@ the version.
"""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

OPTION = re.compile(r"  (?:-(\w), |    )--([\w-]+) (\S*) +(.*)")
TERM = re.compile(r"  (\S+(?: \S+)*)  +(.*)")


@dataclass
class Option:
    letter: str
    name: str
    value: str
    text: str

    def forms(self) -> list[str]:
        return ["-" + self.letter] * bool(self.letter) + ["--" + self.name]


@dataclass
class Command:
    name: str
    operands: str
    summary: str
    options: list[Option]
    details: list[str]


def ask(program: str, *words: str, called: str = "adaptfs") -> str:
    return subprocess.run([called, *words], executable=os.path.abspath(program), check=True, stdout=subprocess.PIPE,
                          text=True).stdout


def command_names(program: str) -> list[str]:
    return [match[1] for match in map(TERM.fullmatch, ask(program, "--help").splitlines()) if match]


def read_option(line: str) -> Option:
    match = OPTION.fullmatch(line)
    if not match:
        sys.exit(f"from_help.py: not an option: {line!r}")
    return Option(*match.groups(""))


def read_command(program: str, name: str) -> Command:
    text = ask(program, "--help", called=name) if "." in name else ask(program, *name.split(), "--help")
    usage, summary, options, *details = text.rstrip("\n").split("\n\n", 3)
    return Command(name, usage.partition("[OPTIONS]")[2].strip(), summary,
                   [read_option(line) for line in options.splitlines()[1:]], "".join(details).splitlines())


def roff(text: str) -> str:
    text = re.sub(r"(?<!\w)-+|(?<==)-", lambda dashes: "\\-" * len(dashes[0]), text.replace("\\", "\\e"))
    return re.sub(r"^\.", r"\\&.", text.replace("'", "\\(aq"))


def details_as_roff(command: Command) -> list[str]:
    """An indented line with two columns is a term. Prose that follows terms starts a new paragraph."""
    lines, in_prose = [], False
    for line in command.details:
        term = TERM.fullmatch(line)
        if term:
            lines += [".TP", f"\\fB{roff(term[1])}\\fR", roff(term[2])]
        elif line:
            lines += [".PP"] * (not in_prose and not line.startswith("   ")) + [roff(line.strip())]
        in_prose = bool(line) and not line.startswith("  ")
    return lines


def help_as_roff(command: Command) -> list[str]:
    lines = []
    for option in command.options:
        forms = ", ".join("\\fB" + form.replace("-", "\\-") + "\\fR" for form in option.forms())
        if option.name != "help":
            lines += [".TP", forms + f" \\fI{roff(option.value)}\\fR" * bool(option.value), roff(option.text)]
    return lines + details_as_roff(command)


def as_subsection(command: Command) -> list[str]:
    return [f'.SS "adaptfs {command.name} \\fI{roff(command.operands)}\\fR"', roff(command.summary),
            *help_as_roff(command)]


def settings(command: Command) -> list[str]:
    """The terms of the details as they are typed: index=DIR gives index=, and level=a|b gives level=a and level=b."""
    words = []
    for term in filter(None, map(TERM.fullmatch, command.details)):
        key, equals, values = term[1].partition("=")
        words += [key + equals + ("" if value.isupper() else value) for value in values.split("|")]
    return words


def as_case(command: Command) -> str:
    options = " ".join(form for option in command.options for form in option.forms())
    values = " ".join(f"{form}:{option.value}" for option in command.options if option.value for form in option.forms())
    return (f"    '{command.name}') operands='{command.operands}' options='{options}' values='{values}'"
            f" settings='{' '.join(settings(command))}' ;;")


def expand(program: str, line: str) -> list[str]:
    directive, _, name = line.strip("@").partition(" ") if line.startswith("@") else ("", "", "")
    if directive == "COMMANDS":
        return [text for name in command_names(program) for text in as_subsection(read_command(program, name))]
    if directive == "CASES":
        return [as_case(read_command(program, name)) for name in command_names(program)]
    if directive in ("HELP", "DETAILS"):
        lines = (help_as_roff if directive == "HELP" else details_as_roff)(read_command(program, name))
        return lines[1:] if lines[:1] == [".PP"] else lines  # a heading has begun the paragraph
    return [line]


def main(template: str, program: str) -> None:
    text = Path(template).read_text(encoding="utf-8").replace("@VERSION@", ask(program, "--version").strip())
    text = text.replace("@NAMES@", " ".join(f"'{name}'" for name in command_names(program)))
    for line in text.splitlines():
        print(*expand(program, line), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
