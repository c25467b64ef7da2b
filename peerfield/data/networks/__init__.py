"""Networks: readers, generators, and the population of a run."""
