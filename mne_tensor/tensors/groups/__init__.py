"""Subjects and conditions as one tensor: how a group is written, stacked and pooled."""
