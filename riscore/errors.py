"""The failures that reach a user as one message and an exit status."""


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The command line exits with status 2."""


class RunError(RuntimeError):
    """Something failed while running. The command line exits with status 1."""
