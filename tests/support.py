"""Small synthetic logs, and ways to look at what became of them."""

import math
import os
import signal
import subprocess
import sys
import time
from itertools import permutations
from pathlib import Path

import numpy as np
import polars as pl

import replay

ROOT = Path(__file__).parents[1]
REPLAY = [sys.executable, "-m", "replay"]
START = np.datetime64("2024-03-04T00:00", "ms")

CLEAN = """\
impression,query,position,item,clicked,dwell
i1,shoes,1,a,1,12.5
i1,shoes,2,b,0,
i2,shoes,1,b,0,
i2,shoes,2,a,1,30
i3,hats,1,c,0,
i3,hats,2,d,0,
"""
#: What the view `log` holds for CLEAN: impression, query, item, position, clicked, dwell.
CLEAN_ROWS = [
    ("i1", "shoes", "a", 1, True, 12.5),
    ("i1", "shoes", "b", 2, False, None),
    ("i2", "shoes", "b", 1, False, None),
    ("i2", "shoes", "a", 2, True, 30.0),
    ("i3", "hats", "c", 1, False, None),
    ("i3", "hats", "d", 2, False, None),
]


def rows_of(store, columns="*"):
    return replay.sql(store, f"SELECT {columns} FROM log ORDER BY impression, position").rows()


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def small_log(queries=("q1", "q2"), size=1500, seed=0):
    """Every ordering of three among four items, three of them often. Users click several times."""
    rng, frames = np.random.default_rng(seed), []
    for number, query in enumerate(queries):
        orderings = rng.permutation([*permutations(range(4), 3)])
        often = np.repeat(range(3), [size // 3 + 20, size // 3 + 10, size // 3])
        shown = orderings[rng.permutation(np.append(often, np.repeat(range(3, 24), 45)))]
        clicked = rng.random(shown.shape) < np.array([0.6, 0.4, 0.3, 0.1])[shown] / [1, 2, 3]
        dwell = rng.exponential(np.array([60, 10, 30, 5])[shown]).round(2)
        frames.append(
            pl.DataFrame(
                {
                    "impression": np.repeat(np.arange(len(shown)) + number * len(shown), 3),
                    "query": query,
                    "position": np.tile([1, 2, 3], len(shown)),
                    "item": np.array(list("abcd"))[shown].ravel(),
                    "clicked": clicked.ravel(),
                    "dwell": pl.Series(np.where(clicked, dwell, np.nan).ravel(), nan_to_null=True),
                }
            )
        )
    return pl.concat(frames)


def searches(users=2_000, each=5, lift=0.0, seed=0, arms=("old", "new"), share=None, days=15):
    """A row for each search, which shows one item. Users differ in how often they click."""
    rng = np.random.default_rng(seed)
    arm, keen = rng.choice(len(arms), users, p=share), rng.beta(2, 4, users)
    user = rng.integers(users, size=users * each)
    clicked = rng.random(len(user)) < keen[user]
    value = clicked * rng.exponential(10, len(user)) * (1 + lift * (arm[user] == 1))
    return pl.DataFrame(
        {
            "impression": np.arange(len(user)),
            "time": START + rng.integers(days * 86_400_000, size=len(user)),
            "user": [f"u{number}" for number in user],
            "ranker": np.array(arms)[arm[user]],
            "query": [f"q{number}" for number in range(len(user))],
            "item": "a",
            "clicked": clicked,
            "revenue": value,
        }
    )


def final(results, method, score="error"):
    """A score's mean at the last checkpoint, and its standard error."""
    found = results.summary["methods"][method]
    return found[score][-1], found[f"{score}_se"][-1]


def agrees(ours, reference):
    """Within 3.5 standard errors of the difference. The reference ran as many repeats or more."""
    mean, error = ours
    return abs(mean - reference) <= 3.5 * math.sqrt(2) * error


def wait_until(condition, process=None, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, "The process ended too soon."
        assert time.monotonic() < deadline, "Waited too long."
        time.sleep(0.005)


def start(*arguments, **options):
    command = [*REPLAY, *map(str, arguments)]
    # A shell starts background jobs with Ctrl-C ignored, and children would inherit that.
    options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def bound_by_permissions(command):
    """`command`, unable to write to a read-only folder. For that, root gives up a capability."""
    drop = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    return [*(drop if os.geteuid() == 0 else []), *map(str, command)]


def make_read_only(folder):
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)
    probe = subprocess.run(bound_by_permissions(["touch", folder / "probe"]), capture_output=True)
    assert b"Permission denied" in probe.stderr
