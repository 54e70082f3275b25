"""What a fit minimises: the losses, the penalties and their graph Laplacians."""
