"""The single numbers of a run. They sit in an array of one record, so kernels can change them."""

import numpy as np

# The `status`: why a kernel has come back to Python.
RUNNING = 0  # Nothing is in the way.
PAUSED = 1  # It has used up its tries.
OUT_OF_ROOM = 2  # The arrays must grow before anyone else can arrive.
BAD_RATE = 3
OVERFULL_STEP = 4
TOO_MANY_PEOPLE = 5
STALE_CEILINGS = 6  # Everyone's ceiling must be worked out anew, which the kernel does itself.
BAD_WAIT = 7
LOG_FULL = 8

SCALARS = np.dtype(
    [
        ("time", float),
        ("next_time", float),  # Already drawn, or NaN. Pausing therefore never changes a run.
        ("next_is_try", bool),  # If not, a ceiling runs out then, or it is `next_scheduled`.
        ("next_scheduled", float),  # When a wait ends, or a timed contact begins or ends.
        ("shared_sum", float),  # Of the ceilings from which `next_time` was drawn.
        ("personal_sum", float),
        ("shared_horizon", float),  # How far ahead the shared rates are bounded.
        ("horizon", float),  # Of the window for personal rates.
        ("slack", float),
        ("tries", int),  # Since the window opened.
        ("misses", int),  # Those of them that a narrower window might have spared.
        ("steps", int),  # Taken, in discrete time.
        ("people", int),
        ("places", int),  # In use, vacant ones included.
        ("founders", int),
        ("half_edges", int),  # In use, if the network can be rewired.
        ("most_half_edges", int),  # Of any one place.
        ("bins", int),  # In use.
        ("free_pages", int),
        ("page_bits", int),  # A page holds 2 ** page_bits people.
        ("recorded", int),  # How many of the output times have been passed.
        ("integrated_to", float),
        ("status", int),
        ("unbounded_person", int),  # The last whose rate had no ceiling.
        ("bad_move", int),  # With BAD_RATE.
        ("bad_rate", float),
        ("overfull_state", int),  # With OVERFULL_STEP.
        ("overfull_share", float),
        ("states_are_set", bool),  # Whether Python has dealt the initial states.
        ("queued", int),  # People who are waiting.
        ("stale_waits", bool),  # Whether their scales may have changed.
        ("bad_wait", int),  # The first transition whose `after` had no meaning, or NO_MOVE.
        ("bad_wait_time", float),
        ("changes", int),  # Of timed contacts, made so far.
        ("logged", int),  # Events in `log`.
    ],
    align=True,
)
