"""Read damaged files for some minutes: python -m tests.reading.fuzz MINUTES [FIRST_SEED].

It fails on any error or warning that is not the reader's own, and on a file under 1 MB that takes
more than ten seconds or 1 GB. It is too slow for the suite.
"""

import gzip
import io
import re
import resource
import sys
import time
import traceback
import warnings
import zipfile
from collections import Counter

import numpy as np
import pandas as pd

from mrf_sktime import InputWarning, read_series
from tests.reading.exports import NOTED, SAME, TABLES, write
from tests.reading.test_round_trip import random_file
from tests.reading.test_sources import tar, zipped

MOST_SECONDS, MOST_MEGABYTES, MOST_BYTES = 10, 1000, 1_000_000
SCRAPS = [
    *(b"\n", b"\n\n", b"\r", b'"', b",", b";", b"\t", b" ", b"\0", b"-", b":", b".", b"#", b"%"),
    *(b"0", b"25", b"53", b"99999999999999999999", b"1e999", b"inf", b"nan", b"-1", b"0000"),
    *(b"Total", b"Jan", b"Q1", b"W53", b"TRUE", b"<1", b"2019-20", b"24:00", b"+99:99", b"Z"),
    *(b"year", b"hour", b"date", b"day", b"period", b"week", b"9999-12-31", b"\xff", "²٣".encode()),
]
OPTIONS = [{}, {}, {}, {"freq": "D"}, {"duplicates": "sum"}, {"across": "time"}, {"table": 1}]
OPTIONS += [{"duplicates": "last", "day_first": True}, {"day_first": False, "freq": "W"}]
OTHERS = [
    b"@attribute name string\n@attribute start date\n@frequency monthly\n@data\n"
    b"T1:2020-01-31 00-00-00:1,?,3\nT2:2020-01-01 00-10-00:4,5\n",
    b"year,week,day,v\n2020,52,1,3\n2020,53,2,4 p\n2021,1,7,:\n",
    b"date,period,v\n" + b"".join(b"2023-10-29,%d,1\n" % n for n in range(1, 51)),
    b"date,time,v\n2024-01-01,01:00-05:00,1\n2024-01-01,02:00-05:00,2\n\nPage,Views\na,1\nb,2\n",
    b",2020,,2021,\nRegion,Q1,Q2,Q1,Q2\na,0,1,2,3\nb,6,7,8,9\n",
]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.integers(min(len(data), rng.choice([80, 400, MOST_BYTES])) + 1)
        stop = start + rng.choice([0, 1, 4, 30, MOST_BYTES], p=[0.3, 0.3, 0.2, 0.15, 0.05])
        scrap = SCRAPS[rng.integers(len(SCRAPS))]
        new = [scrap, scrap, b"", rng.bytes(3), data[start:stop][:200] * 2][rng.integers(5)]
        if rng.random() < 0.02:
            new *= rng.integers(MOST_BYTES // 2) // (len(new) + 1)
        if rng.random() < 0.15 and (words := re.findall(rb"\w+", data[:400])):
            data = data.replace(words[rng.integers(len(words))], scrap)
        data = (data[:start] + new + data[stop:])[:MOST_BYTES]
    return data


def damaged_workbook(rng):
    file, table = io.BytesIO(), list(TABLES.values())[rng.integers(3)]
    (table.unstack() if table.index.nlevels > 1 and rng.random() < 0.5 else table).to_excel(file)
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"]
    for _ in range(rng.integers(1, 5)):  # so that it stays XML
        spots = list(re.finditer(rb'(?<=[>"])[A-Z]*[\d.:A-Z]+(?=[<"])', sheet))
        spot = spots[rng.integers(len(spots))]
        new = [*SCRAPS[14:], b"XFD1048576", b"A1:XFD1048576", b"999999"]
        sheet = sheet[: spot.start()] + new[rng.integers(len(new))] + sheet[spot.end() :]
    return zipped(parts | {"xl/worksheets/sheet1.xml": sheet})


def damaged_file(seed):
    rng = np.random.default_rng(seed)
    kind = rng.integers(10)
    if kind == 0:
        return damaged_workbook(rng)
    if kind < 4:
        ways = [*SAME.values(), *NOTED.values()]
        data = write(list(TABLES.values())[rng.integers(3)], **ways[rng.integers(len(ways))])
    else:
        data = OTHERS[rng.integers(len(OTHERS))] if kind < 6 else random_file(seed)[1]
    if rng.random() < 0.1:
        packs = [gzip.compress, lambda d: tar({"a": d}), lambda d: zipped({"a": d})]
        packs += [lambda _: TABLES["long"].to_parquet()]
        data = packs[rng.integers(len(packs))](data)
    return damaged(data, rng)


def outcome(data, options):
    """Return "read", "refused", or what went wrong."""
    try:
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", InputWarning)
            assert isinstance(read_series(io.BytesIO(data), **options), pd.DataFrame)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if "mrf_sktime" in frame.filename][-1]
        if isinstance(error, ValueError) and own is frames[-1] and own.line.startswith("raise"):
            return "refused"
        return f"{type(error).__name__} at {own.filename.rpartition('/')[2]}:{own.lineno}"
    return "read"


def main(minutes, seed=0):
    counts, slowest, end = Counter(), 0, time.monotonic() + 60 * minutes
    while time.monotonic() < end:
        data, start = damaged_file(seed), time.monotonic()
        keys = {"keys": "shop"} if b"shop" in data[:200].lower() else {}
        found = outcome(data, OPTIONS[seed % len(OPTIONS)] | keys)
        slowest = max(slowest, seconds := time.monotonic() - start)
        if seconds > MOST_SECONDS / 3 or (found not in (*counts, "read", "refused")):
            print(f"seed {seed}: {found} in {seconds:.1f} s", flush=True)
        counts[found] += 1
        seed += 1
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(dict(counts), f"at most {slowest:.1f} s, and {megabytes:.0f} MB for the whole process")
    is_sound = counts.keys() <= {"read", "refused"}
    return 0 if is_sound and slowest <= MOST_SECONDS and megabytes <= MOST_MEGABYTES else 1


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), *map(int, sys.argv[2:])))
