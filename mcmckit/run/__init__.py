"""The run loop and its result."""
