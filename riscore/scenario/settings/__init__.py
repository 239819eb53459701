"""The sections of a scenario. A field's docstring is its text in `risemu init` and the docs."""
