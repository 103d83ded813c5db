"""Data sets of any form, as the flat rows that samplers work on. May use simulators and workers."""
