"""Timing, and the rows of the table."""

import subprocess
import sys
import time

import numpy as np


def medians(*functions, repeats=7):
    """The median CPU seconds of each. They take turns, so a busy machine slows them alike."""
    seconds = np.empty((repeats + 1, len(functions)))
    for round_ in seconds:
        for k, function in enumerate(functions):
            start = time.process_time()
            function()
            round_[k] = time.process_time() - start
    return np.median(seconds[1:], axis=0)  # the first round compiles


def in_a_process(warm_up, code):
    """The CPU seconds of `code`, and the peak memory in MB of the process that ran it."""
    script = f"""
import re, time, numpy as np, stein_pipeline as sp
from stein_pipeline.models import *
{warm_up}
start = time.process_time()
{code}
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())  # ru_maxrss is inherited
print(time.process_time() - start, int(peak[1]) / 1024)
"""
    output = subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.PIPE)
    return np.array(output.stdout.split(), dtype=float)


def row(work, value, unit=" ×", detail=""):
    measured = f"{float(f'{value:.3g}'):,g}{unit}"
    return f"| {work} | {measured} ({detail}) |" if detail else f"| {work} | {measured} |"
