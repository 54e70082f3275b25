"""The limits of memory and threads that a user or a job has set."""

import h5py
import mne
import numpy as np
import pytest
from planted import planted
from threadpoolctl import threadpool_info, threadpool_limits

import mne_tensor as mt
from mne_tensor.core import memory
from mne_tensor.decoding import TensorFeatures
from mne_tensor.fit import parallel, starting


@pytest.mark.parametrize(
    ("entry", "folder", "limit", "usage"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current"),
        (
            "4:memory:/job",
            "memory/job",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
        ),
    ],
)
def test_a_container_sets_the_limit(tmp_path, monkeypatch, entry, folder, limit, usage):
    (tmp_path / "cgroup").write_text(entry)
    (group := tmp_path / folder).mkdir(parents=True)
    (group / limit).write_text("5000")
    (group / usage).write_text("3000")
    (group / "memory.stat").write_text("anon 2000\ninactive_file 1000")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available_memory() == 3000


def test_lazy_data_meet_the_limit_of_a_job(tmp_path, monkeypatch):
    raw = mne.io.RawArray(np.ones((10, 20000)), mne.create_info(10, 1000.0, "eeg"))
    events = mne.make_fixed_length_events(raw, stop=10, duration=0.01)
    epochs = mne.Epochs(raw, events, tmin=0, tmax=9, baseline=None)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    with h5py.File(tmp_path / "large.h5", "w") as file:
        large = file.create_dataset("x", (400, 400, 400), float)
        for inst in (large, epochs):
            for use in (mt.as_tensor, TensorFeatures().fit):
                with pytest.raises(MemoryError, match="needs [57].. MB"):
                    use(inst)
    with pytest.raises(MemoryError, match="Epochs"):
        mt.denoise(epochs)


def test_jobs_do_not_raise_the_threads(monkeypatch):
    seen, run = [], starting.run

    def spy(*args):
        seen.extend(
            p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"
        )
        return run(*args)

    monkeypatch.setattr(starting, "run", spy)
    monkeypatch.setattr(parallel, "_LEAST_THREADED_WORK", 0)
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    with threadpool_limits(1):
        mt.decompose(planted()[0], 3, n_init=2, n_jobs=2, rng=0)
    assert set(seen) <= {1}
