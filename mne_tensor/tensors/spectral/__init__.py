"""From signals to tensors with a frequency mode: wavelets and windowed spectra."""
