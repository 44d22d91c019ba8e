"""The package's errors and warnings."""


class MCMCKitError(Exception):
    """Base of every error that mcmckit raises itself."""


class InputError(MCMCKitError, ValueError):
    """An argument has a value that can't be used."""


class TooLargeError(InputError, MemoryError):
    """What was asked for can't fit in memory."""


class InputTypeError(MCMCKitError, TypeError):
    """An argument, or what a user's function returned, is the wrong kind of thing."""


class DensityError(MCMCKitError, ValueError):
    """The density, its gradient or its bound gave a value that no valid target can give."""


class CompileError(MCMCKitError, RuntimeError):
    """The function can't be compiled. The message gives the line and the reason."""


class ConvergenceWarning(UserWarning):
    """A run ended without draws that can be trusted."""


class StorageError(MCMCKitError, ValueError):
    """A file can't be read or written as asked. It has been left as it was."""
