"""Save every case with the installed release: ``python -m tests.saved.write FOLDER``.

Run it once for each release, with that release's code. A file or a pinned result that exists is
never replaced, so an older release can add a case to its own folder.
"""

import gzip
import json
import pickle
import sys
from pathlib import Path

import joblib

from tests.saved.cases import CASES, OTHER_WAYS_CASE


def write(folder):
    folder.mkdir(exist_ok=True)
    pinned = folder / "expected.json"
    expected = json.loads(pinned.read_text()) if pinned.exists() else {}
    for name, case in CASES.items():
        path = folder / f"{name}.pickle.gz"
        if not path.exists():
            saved = case.build()
            path.write_bytes(gzip.compress(pickle.dumps(saved), mtime=0))
            if name == OTHER_WAYS_CASE:
                joblib.dump(saved, folder / f"{name}.joblib", compress=9)
                saved.save(folder / name).close()
        if name not in expected:
            expected[name] = case.promised(pickle.loads(gzip.decompress(path.read_bytes())))
    lines = [f"{json.dumps(name)}: {json.dumps(values)}" for name, values in expected.items()]
    pinned.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
