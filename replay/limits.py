"""Limits on input. Each is far above what real logs bring, and stops a wrong file early."""

RANKING_ITEMS = 1_000
LINE_CHARACTERS = 16 * 2**20
CELL_CHARACTERS = 2 * 2**20
#: A compressed file may unpack to this many times its size, and always to this many bytes.
EXPANSION, ALWAYS_UNPACKED = 300, 128 * 2**20
#: For JSON that is one document and not one record to a line, since it is read whole.
DOCUMENT_CHARACTERS = 64 * 2**20
COLUMNS = 10_000
#: In delimited text, JSON and workbooks. More do not fit into the default limit on memory.
TEXT_COLUMNS = 3_200
NESTING = 32
#: Larger values could overflow where they are summed exactly.
VALUE = 1e23
