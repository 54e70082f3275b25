"""Functions that draw a result they are handed. Matplotlib loads on first use."""
