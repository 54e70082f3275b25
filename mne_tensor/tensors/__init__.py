"""MNE objects to labelled arrays, and back."""
