"""A module for each command. Each imports the library only when run, so that --help is quick."""
