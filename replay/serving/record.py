"""The version of the records that `Trial` writes, and that an import reads."""

RECORD_FORMAT = 3
