"""Save every case with the installed release: ``python -m tests.saved.write FOLDER``.

Run it once for each release, with that release's code. A saved case or a pinned result that exists
is never replaced, so an older release can add a case to its own folder.
"""

import gzip
import io
import json
import pickle
import sys
import tarfile
from pathlib import Path

import joblib

from tests.saved.cases import CASES, OTHER_WAYS_CASE
from tests.saved.read import WITH_NETWORKS, unpacked


def write(folder):
    folder.mkdir(exist_ok=True)
    pinned, bundle = folder / "expected.json", folder / WITH_NETWORKS
    expected = json.loads(pinned.read_text()) if pinned.exists() else {}
    bundled = dict(unpacked(bundle)) if bundle.exists() else {}
    for name, case in CASES.items():
        if name in expected:
            continue
        saved = pickle.dumps(built := case.build())
        expected[name] = case.promised(pickle.loads(saved))
        if b"mixer_network" in saved:
            bundled[f"{name}.pickle"] = saved
        else:
            (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(saved, mtime=0))
        if name == OTHER_WAYS_CASE:
            joblib.dump(built, folder / f"{name}.joblib", compress=9)
            built.save(folder / name).close()
    if bundled:
        pack(bundled, bundle)
    lines = [f"{json.dumps(name)}: {json.dumps(values)}" for name, values in expected.items()]
    pinned.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def pack(files, path):
    """Compress files as one, so that the network which they all hold takes room only once."""
    with tarfile.open(path, "w:xz") as bundle:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            bundle.addfile(entry, io.BytesIO(content))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
