"""The facts about `Trial` that the replay and the import need too, without loading it."""

#: The version of the records that it writes.
RECORD_FORMAT = 3
#: These all show one ranker's list, and differ only in how `compare --by query` reads the log.
AS_AB = ("ab", "decomposed", "learned")
#: These follow a schedule, which `compare --by query` writes to a file of this name.
SCHEDULED, SCHEDULE = ("dirv", "contrast", "thompson"), "schedule.json"
#: All the methods that it serves.
METHODS = (*AS_AB, "tdm", "pairs", "enumerated", *SCHEDULED)
