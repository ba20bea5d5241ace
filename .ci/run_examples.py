"""Run every Python block of the README and the manual, and every notebook."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
HAS_ENTSOE = Path(os.environ.get("MRF_SKTIME_DATA", ""), "entsoe.csv").exists()


def would_download(path: Path, code: str) -> bool:
    """Announce a file, and tell whether it needs data that is not cached."""
    skipped = "fetch_entsoe()" in code and not HAS_ENTSOE
    print(path.relative_to(ROOT), "skipped: no ENTSO-E data" if skipped else "", flush=True)
    return skipped


with tempfile.TemporaryDirectory() as folder:
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        code = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))
        if code and not would_download(page, code):
            subprocess.run(
                [sys.executable, "-c", code], cwd=folder, check=True, stdout=subprocess.DEVNULL
            )
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        if not would_download(path, path.read_text()):
            NotebookClient(
                notebook, timeout=900, resources={"metadata": {"path": folder}}
            ).execute()
