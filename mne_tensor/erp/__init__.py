"""Single-trial ERPs: denoising, amplitudes and latencies."""

from .fitting import denoise, fit_erp
from .model import ERPModel, read_erp_model

__all__ = ["ERPModel", "denoise", "fit_erp", "read_erp_model"]
