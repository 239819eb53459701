"""What users of version 0.1.0 (commit 2917a0b) rely on. This folder is only ever added to.

Its tests use public names alone, and pass on that commit too. `released/` holds what that commit
wrote and shipped; `record.py` is the program that had it written.
"""
