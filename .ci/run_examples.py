"""Run every Python block of the README and the manual, and every notebook."""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
HAS_ENTSOE = Path(os.environ.get("MRF_SKTIME_DATA", ""), "entsoe.csv").exists()


def run(path: Path) -> str:
    """Run a notebook, or the blocks of a page as one program, and say how it went."""
    text = path.read_text()
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.S | re.M))
    is_notebook = path.suffix == ".ipynb"
    if "fetch_entsoe()" in (text if is_notebook else code) and not HAS_ENTSOE:
        return "skipped: no ENTSO-E data"
    with tempfile.TemporaryDirectory() as folder:
        if is_notebook:
            notebook, resources = nbformat.reads(text, as_version=4), {"metadata": {"path": folder}}
            NotebookClient(notebook, timeout=900, resources=resources).execute()
        elif code:
            subprocess.run(
                [sys.executable, "-c", code], cwd=folder, check=True, stdout=subprocess.DEVNULL
            )
    return "passed"


if __name__ == "__main__":
    paths = [*ROOT.glob("notebooks/*.ipynb"), ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    with ProcessPoolExecutor() as pool:
        for path, outcome in zip(paths, pool.map(run, paths), strict=True):
            print(path.relative_to(ROOT), outcome, flush=True)
