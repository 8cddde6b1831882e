"""Years between dates, as a policy counts them."""

import numpy as np

from glwb_dask.arrays import Floats

DAY = np.timedelta64(1, "D")
MONTH = np.timedelta64(1, "M")


def years_between(starts: np.ndarray, ends: np.ndarray) -> Floats:
    """Whole years, plus the days since the last anniversary over the days in that year. 29 February's is the 28th."""
    months = starts.astype("datetime64[M]")
    day = starts - months

    def anniversary(years: np.ndarray) -> np.ndarray:
        month = months + 12 * years * MONTH
        return np.minimum(month + day, (month + MONTH).astype("datetime64[D]") - DAY)

    years = (ends.astype("datetime64[Y]") - starts.astype("datetime64[Y]")).astype(np.int64)
    years -= anniversary(years) > ends
    last = anniversary(years)
    return years + (ends - last) / (anniversary(years + 1) - last)
