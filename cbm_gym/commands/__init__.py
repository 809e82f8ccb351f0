"""The command line: arguments in, a call to the library, text out."""
