import matplotlib
import mne
import pytest
from hypothesis import settings

matplotlib.use("agg")
settings.register_profile("quick", max_examples=12, deadline=None, derandomize=True)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def quiet_and_no_figures_left():
    import matplotlib.pyplot as plt

    with mne.use_log_level("warning"):
        yield
    plt.close("all")
