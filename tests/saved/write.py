"""Save one small model of each kind in the current format: ``python -m tests.saved.write``.

Run it once for a new format version. The files of a released format never change.
"""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from mrf_sktime import WaveletForecaster
from mrf_sktime.forecasting.persistence import FORMAT_VERSION
from tests.helpers import FORECASTERS, panel, seasonal

SHORT, LONG = seasonal(60), seasonal(440)
X = pd.DataFrame(
    {"x": np.cos(np.arange(450) ** 2), "even": ["yes", "no"] * 225}, seasonal(450).index
)
CASES = {
    **{name: (model, SHORT, None) for name, model in FORECASTERS.items()},
    "ets": (WaveletForecaster(wavelet="d4", n_levels=1, sp=14, n_origins=1), SHORT, None),
    "auto_long": (FORECASTERS["auto"], LONG, X),
    "global": (
        FORECASTERS["single"].clone().set_params(pooling="global", threshold="soft"),
        panel({"a": SHORT.to_period(), "b": SHORT.to_period() ** 2}),
        None,
    ),
}


def use(name, model):
    """Forecast, then update both ways, so that all of the saved state is needed."""
    _, y, inputs = CASES[name]
    results = [model.predict(3, inputs), model.predict_interval(3, inputs)]
    results += [model.update(y, inputs, refit).predict(3, inputs) for refit in (False, True)]
    return np.concatenate([np.ravel(each) for each in results]).tolist()


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT_VERSION}"
    folder.mkdir()
    expected = {}
    for name, (template, y, inputs) in CASES.items():
        model = template.clone().fit(y[:-2], inputs, fh=[1, 2, 3])
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(model), mtime=0))
        expected[name] = use(name, model)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
