"""Generated models, checked against changes that must change nothing.

To add a feature, give it a function in features.py or people_and_ties.py, and its neutral case in
neutral.py. To add an invariant, write a function under `@check` in checks/.
benchmarks/invariants.py runs thousands of models, and repeats any one of them.
"""
