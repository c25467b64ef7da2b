"""The fitting methods, one a file. Each takes a Problem and gives an Estimate."""
