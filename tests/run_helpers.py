"""What the tests of runs share."""

import subprocess
import sys
import textwrap
import time

import psutil

from cefem.runs import Runner


def numbers(count):
    return [{"x": float(x)} for x in range(count)]


def run_once(model, inputs, **options):
    with Runner(model, **options) as runner:
        return runner, runner.run(inputs)


def start_script(folder, source, *arguments):
    if not (folder / "script.py").exists():
        (folder / "script.py").write_text(textwrap.dedent(source))
    command = [sys.executable, "script.py", *map(str, arguments)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True)


def output_of(process):
    printed, errors = process.communicate(timeout=240)
    assert process.returncode == 0, errors
    return printed


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
