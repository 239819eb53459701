"""What users of each release rely on. What is pinned here is only ever added to.

This folder is for 0.1.0 (commit 2917a0b), and `v0_2/` for 0.2.0 (commit 65b7d1c). A release's tests
use public names alone, and pass on its commit too. `released/` holds what that commit wrote and
shipped; `record.py` is the program that had it written.
"""
