"""Sizes past which a request is refused at once, instead of exhausting memory."""

MAX_HORIZON = 100_000  # a recursion takes its steps one by one
MAX_WINDOW = 1_000_000  # each of those steps reads the whole window
MAX_PERIOD = 50_000_000  # a year of seconds fits; a longer season can only be a mistake
MAX_PERIODS = 500  # each adds features, so far fewer can be used
MAX_HIDDEN = 10_000  # an ELM's units; with as many rows, its solve takes minutes
MAX_GAP_CELLS = 20_000_000  # by so many absent values, an update may outgrow what is stored
MAX_FEATURES = 2_000  # a solve is cubic in them
MAX_CELLS = 250_000_000  # 2 GB of floats in one table
MAX_CATEGORY_CELLS = 50_000_000  # rows x categories; learning their effect takes several copies
MAX_SEARCH = 1_000_000  # candidates; each is a backtest, and a row of the results
MAX_MAGNITUDE = 1e100  # sums of squares must stay finite


def check_limit(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise ValueError(f"{what} is {size:,}, above the limit of {limit:,}; {remedy}")
