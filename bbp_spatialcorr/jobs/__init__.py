"""The commands as functions: each starts from files, and returns or writes its result."""
