"""The fitting methods. Each turns a Problem into an Estimate, and has a line in `registry`."""
