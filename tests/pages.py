"""Runs the code blocks of a Markdown page, from top to bottom, in the current folder.

A block with title="name" is saved under that name. Other `sh` blocks are run, `toml` blocks are parsed, and `python`
blocks are run last, as one script. A `text` block whose fence says `exact` must appear in the output of the `sh` block
before it.
"""

import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Most lines are one command with quoted words, and perhaps a file for its output. Those need no process of their own.
PLAIN = re.compile(r"""simstudy((?: +(?:[\w./,=:+@%-]|'[^']*'|"[^"$`\\]*")+)+)(?: > ([\w.]+))?(?: +#.*)?""")


def run_page(page, cli):
    script, output = [], ""
    for language, options, body in BLOCK.findall(page.read_text("utf-8")):
        if title := re.search(r'title="([^"]+)"', options):
            Path(title[1]).parent.mkdir(exist_ok=True)
            Path(title[1]).write_text(body, "utf-8")
        elif language == "python":
            script.append(body)
        elif language == "sh":
            output = _run_commands(body, cli)
        elif language == "toml":
            tomllib.loads(body)
        elif "exact" in options:
            assert " ".join(body.split()) in " ".join(output.split()), output
    if script:
        Path("page_script.py").write_text("\n".join(script), "utf-8")
        runpy.run_path("page_script.py", run_name="__main__")


def _run_commands(block, cli):
    commands = [PLAIN.fullmatch(line) for line in block.replace("\\\n", "").splitlines()]
    if not all(commands):
        return _run_in_bash(block)
    output = ""
    for command in commands:
        done = cli(*shlex.split(command[1]))
        assert done.code == 0, f"{command[0]}\n{done.err}"
        if command[2]:
            Path(command[2]).write_text(done.out, "utf-8")
        else:
            output += done.out
    return output


def _run_in_bash(block):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PYTHONUTF8": "1"}
    command = ["bash", "-euo", "pipefail", "-c", block]
    done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, f"{block}\n{done.stderr}"
    return done.stdout
