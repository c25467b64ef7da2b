"""The formats of graph libraries and programs, each read into a `RawGraph`."""
