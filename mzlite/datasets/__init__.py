"""The real records that the chapters use. Each function credits its source."""

from importlib.resources import files

import numpy as np

from ..data.records import Records
from .stationary import el_nino, liquid

__all__ = ["el_nino", "liquid", "mirror"]


def mirror() -> tuple[Records, Records]:
    """Return records of a satellite's fine steering mirror, for training and for testing.

    Three piezo voltages (V) move three displacements (m), sampled 6,400 times a second. The
    inputs are sums of many sines, and no record starts at rest.

    Returns
    -------
    train : Records
        Three records of 2,048 samples.
    test : Records
        One whole period, 8,192 samples, of another experiment.

    Notes
    -----
    Copyright 2025 Merijn Floren, KU Leuven, under `CC BY 4.0
    <https://creativecommons.org/licenses/by/4.0/>`_, from
    https://github.com/merijnfloren/fsm-benchmark-data. This is an excerpt of the experiments at
    300 mV, rounded to single precision. Cite Floren, Peri, De Maeyer, De Munter, Vandepitte and
    Noël, *Data-driven state-space identification and nonlinearity assessment of the CubeSpec Fine
    Steering Mirror*, ISMA-USD 2024, 2042-2052.
    """
    with (files(__name__) / "mirror.npz").open("rb") as file, np.load(file) as arrays:
        train = Records(1 / 6400, arrays["y_train"], inputs=arrays["u_train"])
        return train, Records(1 / 6400, arrays["y_test"], inputs=arrays["u_test"])
