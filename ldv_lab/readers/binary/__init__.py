"""Binary formats: each module lists the named arrays of one kind of file."""
