"""What a source says about its columns: their units, sample rate, start and position.

`header_keys` turns one key with its value into an `Entry`, and `column_metadata` settles what the
entries around one column mean together.
"""
