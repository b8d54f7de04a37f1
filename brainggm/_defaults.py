"""The defaults and choices that ``--help`` quotes, kept where it can read them without NumPy."""

REFERENCE = "movie"
TARGET = "recall"
SEED = 0
ALPHA = 0.05
SHRINKAGE = 0.0
KIND = "auto"
KINDS = ("auto", "partial", "correlation")
MIN_STRENGTH = 0.05
HURST_METHOD = "dfa"
HURST_METHODS = ("dfa", "gph", "whittle")

MIN_COVERAGE = 0.5
DENOISE = "simple"
STRATEGIES = ("simple", "scrubbing", "compcor", "none")
FD_THRESHOLD = 0.5
STD_DVARS_THRESHOLD = 1.5
MIN_FRAMES = 20
ORIENTATIONS = ("time-by-regions", "regions-by-time")
PHASE_BY = "task"
PHASE_SOURCES = ("task", "session", "condition")
EVENTS_COLUMN = "trial_type"
