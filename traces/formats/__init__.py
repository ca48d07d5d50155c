"""From a file's bytes to a table of cells, with one module for each format.

A library that only one format needs is imported where it is used, since with every library loaded
a worker would pass its 120 MB.
"""
