"""The form in which quantities reach figures and CSV files."""

import numpy as np

Table = dict[str, np.ndarray]  # columns of equal length, by name
