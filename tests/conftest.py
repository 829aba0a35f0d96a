import os
from pathlib import Path

import matplotlib
import mne
import pytest
from helpers import CALLS, METHODS, prior_of, session

matplotlib.use("agg")
mne.set_log_level("error")


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture
def prior(method):
    return prior_of(method)


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


@pytest.fixture
def epochs():
    """Trials that `prior` has not seen, some with blinks."""
    return session(12, seed=1, blinks=0.3).to_epochs()


@pytest.fixture(scope="session")
def real():
    """The folder of real recordings."""
    folder = Path(os.environ.get("ONETRIAL_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("ONETRIAL_REQUIRE_DATA") else pytest.skip)(f"no recordings in {folder}")
    return folder
