"""The command line: arguments, tables and messages."""
