"""One folder for each package. Being a package itself keeps their names off the import path."""
