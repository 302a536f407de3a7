"""The limits on what files may hold or declare. docs/models.md lists them for users."""

from mdpbench.util.errors import InputError

MIB = 2**20

FILE_BYTES = 32_768 * MIB  # of the formats that are read piece by piece
LINE_CHARACTERS = 4 * MIB
TRANSITIONS = 1_000_000_000  # also of the states and pairs that a file declares
LINES_ABOVE_HEADER = 100
DEADLOCKS = 10_000_000  # of a .tra file: they take memory, but no room in the file
LABEL_FLAGS = 4_000_000_000  # of a .lab file: a byte for each label and state

WORKBOOK_BYTES = 1024 * MIB  # once expanded
WORKBOOK_BYTES_AT_ANY_RATIO = 64 * MIB  # past this size, ARCHIVE_RATIO holds too
WORKBOOK_STYLES = 1_000_000  # counting their parts; Excel allows 65,490 styles
SHEET_ROWS = 2**20
SHEET_CELLS = 50_000_000  # up to the last of each row that holds something

ARCHIVE_BYTES = 16_384 * MIB  # of the arrays in an NPZ file, once expanded
ARCHIVE_RATIO = 100  # of the expanded size of an NPZ or .gz file to its own, ...
ARCHIVE_BYTES_AT_ANY_RATIO = 2048 * MIB  # ... past this size

CASSANDRA_BYTES = 256 * MIB
CASSANDRA_ENTRIES = 20_000_000  # of a table, counting each wildcard as all that it stands for

YAML_BYTES = 16 * MIB
YAML_DEPTH = 32
YAML_VALUES = 2_000_000  # counting each alias as all that it stands for


def in_proportion(size: int) -> int:
    """The most that a compressed file of this size may expand to."""
    return max(size * ARCHIVE_RATIO, ARCHIVE_BYTES_AT_ANY_RATIO)


def check(place: object, amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"{place}: {amount:,} {what} are past the limit of {limit:,}")
