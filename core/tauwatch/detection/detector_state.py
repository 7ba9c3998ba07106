"""The state that the per-sample tests keep, and the signals by which they ask for a decision."""

import numpy as np

# Watched factors m = 1, 2, 4 ... 4096.
OCTAVES = 13
LONGEST_TERM = 1 << OCTAVES
# Slots that detection looks back on, whatever the clock's windows: the longest term, and 4096 for it to move in.
REACH = LONGEST_TERM + 4096
# The longest autoregression. Longer ones whiten clock noise little better and suffer more from gaps.
ORDER = 8
# Squared sigmas. Terms are clipped at 4 sigma, so that no few of them can raise an alarm.
CLIP = 16.0
# Each octave has a CUSUM for a slight rise, which is sensitive, and one for a steep rise, which is quick.
RISES = 2
# Slots between present samples beyond which a gap is an outage, which the tests in `gaps` take over.
BRIDGE = 5
# They take over all samples once so many in a row have had no term at tau0.
BROKEN = 16
# Samples that must follow a suspect before its shape is judged.
HOLD = 12
# Samples over which `power` follows the noise, so that a noisy clock is not a string of jumps.
POWER_MEMORY = 32
# Why the tests are paused.
UNLOCKED, SETTLING = 1, 2
NEVER = 2**62

# Signals, as bits.
SUSPECT = 1  # enough samples have followed a surprising one to say what it was
HIGH = 2  # an octave's level has risen
LOW = 4  # the noise has fallen
FLAT = 8  # values have begun or ceased to repeat, or have gone on for long
DUE = 16  # a sample count set in advance has come
GAP = 32  # an outage is about to begin, or samples have become sparse
TRAIL = 64  # the trail has a question
FOLLOW = 128  # the frequency since a gap or a jump is to be checked
SETTLE = 256  # a sample of a servo's pull-in has come

DETECTOR_STATE = np.dtype(
    [
        ("samples", np.int64),  # present samples so far
        ("due", np.int64),  # the count at which to signal DUE
        (
            "off_grid",
            np.int64,
        ),  # 1 if the next sample may concern `gaps`, even if it follows the last directly
        ("paused", np.int64),
        ("bridge", np.int64),  # BRIDGE, or 0 while samples are sparse
        ("examined", np.int64),  # slot; trails the newest while a suspect waits
        ("last", np.int64),  # slots of the two newest present samples examined
        ("before_last", np.int64),
        ("clean_from", np.int64),  # slot; terms that start earlier span a jump or an outage
        # Repeated values.
        ("repeats", np.int64),  # of the newest value
        ("longest_repeat", np.int64),  # among runs that were no flatline
        ("flat_after", np.int64),
        ("flat", np.int64),
        ("flat_due", np.int64),  # repeats at which an open flatline's size is brought up to date
        ("changed", np.int64),  # slot at which the newest value first came
        # The jump screen.
        ("screening", np.int64),
        ("order", np.int64),
        ("mean", np.float64),  # of the terms at m = 1
        ("coefficients", np.float64, (ORDER + 1, ORDER)),  # a row an order
        ("precision", np.float64, (ORDER + 1,)),  # 1 / variance of each order's innovations
        ("recent", np.float64, (ORDER,)),  # centred terms, newest first
        ("run", np.int64),  # how many of them follow each other without a break
        ("power", np.float64),  # running mean of squared innovations; 1 at the baseline
        ("trigger", np.float64),  # squared sigmas
        ("suspect", np.int64),  # slot, or NEVER
        ("cleared", np.int64),  # slot up to which suspects have been judged
        # The level tests.
        ("octaves", np.int64),  # how many are watched; 0 while an alarm is open
        ("whitened", np.int64),  # 1 if octave 0 tests innovations and not terms
        ("normal", np.float64, (OCTAVES,)),  # 1 / the highest mean square that the baseline allows
        ("weight", np.float64, (OCTAVES,)),  # independent Gaussian terms that one term is worth
        ("lone", np.float64, (OCTAVES,)),  # squared sigmas at which one term is enough
        ("gain", np.float64, (RISES,)),  # log-likelihood ratio of a term: gain * z^2 - cost
        ("cost", np.float64, (RISES,)),
        ("threshold", np.float64),
        ("wander", np.float64),  # the variance, times `normal`, that a healthy clock may drift to
        ("score", np.float64, (OCTAVES, RISES)),
        ("since", np.int64, (OCTAVES, RISES)),  # slot at which the score last stood at zero
        ("lead", np.int64),  # the octave that signalled HIGH
        ("onset", np.int64),  # and the slot at which its rise began
        ("ceiling", np.float64),  # `power` above this signals HIGH during an open alarm
        ("low_normal", np.float64),  # like `normal`, for a fall; 0 when none is looked for
        ("low_score", np.float64),
        ("low_since", np.int64),
        # Samples off the grid.
        ("irregular", np.int64),
        ("trail", np.int64),  # its address, or 0 if none is open
        ("step", np.int64),  # slots from the sample before the newest
        ("broken", np.int64),  # samples since the last term at m = 1
        ("gap_seen", np.int64),  # the sample count at the last signal GAP
        ("steady_from", np.int64),  # slot; the clock has not stepped since
        ("follow_due", np.int64),  # the count at which to signal FOLLOW
        # The last outage that could be tested only coarsely: its end, its length, and the least step that would show.
        ("blind_slot", np.int64),
        ("blind_span", np.float64),
        ("blind_step", np.float64),
    ]
)
