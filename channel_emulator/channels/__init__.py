"""Channel sources. `source.py` has their protocol, and says how to add one."""
