"""What the estimators share: their file."""

from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..aliases import FileName, OnMismatch
from ..io import read_file
from ..results.base import Saved


class SavedEstimator(Saved, BaseEstimator):
    """An estimator of arrays with three modes or more, which can be saved once fitted."""

    # For the estimators that release 0.1 pickled.
    on_mismatch: OnMismatch = "raise"

    def save(self, fname: FileName, *, overwrite: bool = False) -> Self:
        """Write an HDF5 file for `read_decoder`; a failed save changes no file.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-decoder.h5``.
        overwrite : bool
            Replace the file if it exists.

        Returns
        -------
        self : object
            This estimator, which must be fitted.
        """
        check_is_fitted(self)
        return super().save(fname, overwrite=overwrite)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def read_decoder(fname: FileName) -> SavedEstimator:
    """Read a file written by an estimator's ``save``. No code in it is ever run.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    estimator : TensorFeatures | TrialDecoder | ContinuousDecoder | ERPDecoder | RhythmFeatures
        Fitted, and equal to the one saved.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from mne_tensor.decoding import TensorFeatures
    >>> X = np.random.default_rng(0).gamma(2.0, size=(50, 4, 6))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = TensorFeatures(3, rng=0).fit(X).save(f"{folder}/sub-01-decoder.h5")
    ...     read_decoder(f"{folder}/sub-01-decoder.h5").transform(X).shape
    (50, 3)
    """
    return read_file(fname, "decoding.read_decoder")
