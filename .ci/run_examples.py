"""Run every Python block of the README and the manual, and every notebook."""

import os
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stdout
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
HAS_ENTSOE = Path(os.environ.get("MRF_SKTIME_DATA", ""), "entsoe.csv").exists()


def run(path: Path) -> str:
    """Run a notebook, or the blocks of a page as one program, and say how it went."""
    text = path.read_text()
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.S | re.M))
    is_notebook = path.suffix == ".ipynb"
    if "fetch_entsoe()" in (text if is_notebook else code) and not HAS_ENTSOE:
        return "skipped: no ENTSO-E data"
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(None):
        if is_notebook:
            NotebookClient(nbformat.reads(text, as_version=4), timeout=900).execute()
        else:  # in this worker, since a new process would spend most of its time on imports
            exec(compile(code, f"<{path.name}>", "exec"), {"__name__": "__main__"})
    return "passed"


if __name__ == "__main__":
    paths = [*ROOT.glob("notebooks/*.ipynb"), ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    with ProcessPoolExecutor() as pool:
        for path, outcome in zip(paths, pool.map(run, paths), strict=True):
            print(path.relative_to(ROOT), outcome, flush=True)
