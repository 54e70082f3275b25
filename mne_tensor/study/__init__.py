"""From a study's folder to a group.

`layout` finds the files and whose they are, `formats` opens one, `recordings` joins a
person's runs and gives their conditions, and `reading` makes a `Study` of them all.
"""
