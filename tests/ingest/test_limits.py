"""Small files that unpack to a great deal are refused at once, within a cap on memory."""

import gzip
import io
import os
import re
import resource
import zipfile

import openpyxl
import pytest

from tests.support import start

MIB = 2**20
CAP = 1_000 * MIB


def workbook(path, megabytes):
    book = openpyxl.Workbook()
    for row in (["item", "clicked"], ["a", 0], [1234, 1]):
        book.active.append(row)
    book.save(small := io.BytesIO())
    with (
        zipfile.ZipFile(small) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            before, found, after = source.read(name).partition(b"<v>1234")
            with target.open(name, "w") as part:
                part.writelines([before, found, *[b"0" * MIB] * megabytes * bool(found), after])


def gzipped(path, first, line, lines):
    path.write_bytes(gzip.compress(first) + gzip.compress(line) * lines)


def capped():
    """On one core, since each thread's stack counts towards the cap."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))


CASES = {
    "huge.xlsx": (lambda path: workbook(path, 140), "limit of 300 times"),
    "large.xlsx": (lambda path: workbook(path, 100), "row 3: a cell is longer than the limit"),
    "many.csv.gz": (
        lambda path: gzipped(path, b"item,clicked\n", b"x" * 8 * MIB + b",0\n", 250),
        "limit of 300 times",
    ),
    "few.csv.gz": (
        lambda path: gzipped(path, b"item,clicked\n", b"x" * 8 * MIB + b",0\n", 15),
        "row 2: a cell is longer than the limit of 2 MiB",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_refused_within_a_cap_on_memory(tmp_path, name):
    write, phrase = CASES[name]
    write(tmp_path / name)
    process = start(
        *("import", tmp_path / name, "--store", tmp_path / "store"),
        preexec_fn=capped,
    )
    message = process.communicate()[1]
    assert process.returncode == 2
    assert name in message
    assert phrase in message, message


def test_a_huge_cell_far_down_a_file(refused, save):
    path = save("item,clicked\n" + "a,0\n" * 200 + "x" * (2 * MIB + 1) + ",0\n")
    assert re.search("row 202: .*2 MiB", refused("import", path, "--store", "store"))


def test_a_log_that_compresses_well_is_read(imported):
    assert (
        len(imported(gzip.compress(b"item,clicked\n" + b"a,0\n" * 50_000), name="log.gz")) == 50_000
    )
