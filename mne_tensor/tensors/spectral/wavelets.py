"""Wavelet power at every n-th sample, without computing the samples between."""

from collections.abc import Sequence

import numpy as np
import scipy

from ...core.model import Array

# Complex values per piece, which stay in cache.
_PIECE_SIZE = 2**16


class WaveletBank:
    """Convolves rows of one length with wavelets of odd lengths, centred and zero-padded.

    Decimating in time folds the spectrum, so the inverse transforms are that much shorter.
    """

    def __init__(self, wavelets: Sequence[Array], n_times: int, decim: int) -> None:
        self._kept, self._decim = -(-n_times // decim), decim
        reach = max(map(len, wavelets)) // 2
        self._size = decim * scipy.fft.next_fast_len(
            -(-max(n_times + reach, 2 * reach + 1) // decim), True
        )
        padded = np.zeros((len(wavelets), self._size), complex)
        for row, wavelet in zip(padded, wavelets):
            row[np.arange(len(wavelet)) - len(wavelet) // 2] = wavelet
        spectra = scipy.fft.fft(padded) / decim
        self._spectra = spectra.reshape(len(spectra), decim, -1)
        self._folded = np.ascontiguousarray(self._spectra.T)

    def write(self, rows: Array, out: Array, kept: slice, root: bool) -> None:
        """Put the power of (n, times), or its ``root``, into (n, wavelets, kept times)."""
        step = max(
            _PIECE_SIZE // self._spectra[:, 0].size, 1 if self._decim < 3 else 16
        )
        for start in range(0, len(rows), step):
            own = rows[start : start + step]
            spectra = scipy.fft.fft(np.asarray(own, float), self._size)
            spectra = spectra.reshape(len(own), self._decim, -1)
            if self._decim < 3:
                folded = spectra[:, None, 0] * self._spectra[:, 0]
                if self._decim == 2:
                    folded += spectra[:, None, 1] * self._spectra[:, 1]
            else:
                folded = np.ascontiguousarray(spectra.transpose(2, 0, 1)) @ self._folded
                folded = folded.transpose(1, 2, 0)
            values = np.abs(
                scipy.fft.ifft(folded, overwrite_x=True)[..., : self._kept][..., kept]
            )
            if root:
                out[start : start + step] = values
            else:
                np.square(values, out=out[start : start + step])
