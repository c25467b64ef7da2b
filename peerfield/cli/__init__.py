"""The command line: one thin file for each command, which imports its work only when it runs."""
