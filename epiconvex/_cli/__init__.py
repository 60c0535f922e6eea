"""The command line: a thin layer that imports the library only once a command runs."""
