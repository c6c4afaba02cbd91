"""The command: arguments in, library calls, exit status out."""
