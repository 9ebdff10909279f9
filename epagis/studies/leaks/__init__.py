"""When leaks began, how large they are and where, from loggers."""
