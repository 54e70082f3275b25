"""A result's own paragraph for the methods of a paper."""

from __future__ import annotations

from typing import Protocol

import mne

from .. import __version__

_REFERENCES = {
    "Gramfort et al., 2013": "MEG and EEG data analysis with MNE-Python",
    "Harshman, 1970": "Foundations of the PARAFAC procedure",
    "Cichocki and Phan, 2009": "Fast local algorithms for large scale nonnegative matrix "
    "and tensor factorizations",
    "Lee and Seung, 2001": "Algorithms for non-negative matrix factorization",
    "Xu and Yin, 2013": "A block coordinate descent method for regularized multiconvex "
    "optimization with applications to nonnegative tensor factorization and completion",
    "Févotte and Idier, 2011": "Algorithms for nonnegative matrix factorization with the "
    "beta-divergence",
    "Huber, 1964": "Robust estimation of a location parameter",
    "Maki et al., 2018": "Graph regularized tensor factorization for single-trial EEG analysis",
    "Mørup et al., 2008": "Shift-invariant multilinear decomposition of neuroimaging data",
    "Pham, 2001": "Joint approximate diagonalization of positive definite Hermitian matrices",
    "Ledoit and Wolf, 2004": "A well-conditioned estimator for large-dimensional "
    "covariance matrices",
    "Bro and Sidiropoulos, 1998": "Least squares algorithms under unimodality and "
    "non-negativity constraints",
    "Perrin et al., 1989": "Spherical splines for scalp potential and current density "
    "mapping",
    "Winkler et al., 2014": "Permutation inference for the general linear model",
    "Westfall and Young, 1993": "Resampling-based multiple testing",
    "MacKinnon and White, 1985": "Some heteroskedasticity-consistent covariance matrix "
    "estimators with improved finite sample properties",
}


class Described(Protocol):
    """A fit that can say what was done."""

    def _sentences(self) -> list[object]: ...


def paragraph(*sentences: object) -> str:
    """Join the sentences that are text, name the software, and list what they cite."""
    text = " ".join(s for s in sentences if isinstance(s, str) and s)
    text += (
        f" We used mne_tensor {__version__} and MNE-Python {mne.__version__} "
        "(Gramfort et al., 2013)."
    )
    cited = [
        f"{key}. {title}." for key, title in sorted(_REFERENCES.items()) if key in text
    ]
    return "\n".join([text, "", *cited])


def describe_fit(fit: Described, *more: str) -> str:
    """Return the paragraph of a CP fit, with ``more`` sentences at its end."""
    return paragraph(*fit._sentences(), *more)
