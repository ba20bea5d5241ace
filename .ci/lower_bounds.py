"""Print the oldest versions that pyproject.toml allows, as pip constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [project["optional-dependencies"][name] for name in ("plots", "excel", "stats", "dask")]
for requirement in [*project["dependencies"], *(each for extra in extras for each in extra)]:
    name, lowest = re.match(r"([\w-]+).*?>=([\d.]+)", requirement).groups()
    print(f"{name}=={lowest}")
print("pyarrow<21")  # statsforecast brings it, and the latest refuses NumPy 1 without saying so
