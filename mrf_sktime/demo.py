"""``python -m mrf_sktime.demo``: forecast a real series offline, and check the forecast."""

import argparse
from collections.abc import Sequence

import pandas as pd
from sktime.datasets import load_airline
from sktime.forecasting.naive import NaiveForecaster

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster, plot_forecast

HELD_OUT = 12


def main(arguments: Sequence[str] | None = None) -> None:
    """Forecast the last year of the airline series from the years before it."""
    parser = argparse.ArgumentParser(prog="python -m mrf_sktime.demo", description=main.__doc__)
    parser.add_argument("--plot", metavar="FILE", help="also save a picture (needs matplotlib)")
    picture = parser.parse_args(arguments).plot

    y = load_airline()
    train, test = y.iloc[:-HELD_OUT], y.iloc[-HELD_OUT:]
    automatic = AutoMultiresolutionForecaster().fit(train)
    forecasts = {
        "automatic": automatic.predict(HELD_OUT),
        "single model": MultiresolutionForecaster().fit(train).predict(HELD_OUT),
        "seasonal naive": NaiveForecaster(sp=12).fit(train).predict(range(1, HELD_OUT + 1)),
    }
    print(f"Airline passengers in thousands; trained on {train.index[0]} to {train.index[-1]}\n")
    print(pd.DataFrame({"actual": test, **forecasts}).rename_axis(None).round(1).to_string())
    print("\nHeld-out error")
    for name, forecast in forecasts.items():
        errors = (test - forecast).abs()
        print(f"  {name:15} MAE {errors.mean():5.1f}   MAPE {(errors / test).mean():5.1%}")
    if picture:
        try:
            plot_forecast(automatic, HELD_OUT, actual=test).savefig(picture, dpi=110)
        except (ImportError, OSError, ValueError) as error:
            parser.exit(1, f"\nThe picture was not saved: {error}\n")
        print(f"\nPicture saved to {picture}")


if __name__ == "__main__":
    main()
