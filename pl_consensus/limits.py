"""Sizes past which input is refused. `docs/configuration.md` lists them for users."""

MAX_SENSORS = 2_000
MAX_DEGREE = 128
MAX_TERMS_PER_SENSOR = 256
MAX_NAME_LENGTH = 200
MAX_PROCESSES = 100
MAX_RECORDINGS = 1_000
MAX_CONFIG_BYTES = 4 << 20
MAX_GRAPH_BYTES = 32 << 20
MAX_MODEL_BYTES = 256 << 20
#: In `model.json`: all its values, and those that are lists, mappings or texts.
MAX_MODEL_VALUES = 20_000_000
MAX_MODEL_OBJECTS = 4_000_000
MAX_TABLE_BYTES = 16 << 30
MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 10_000
MAX_MESSAGE_BYTES = 16 << 20
MAX_BATCH = 512
MAX_WINDOW = 65_536
MAX_ENUMERATED_SENSORS = 20
MAX_EXACT_GAUSSIAN_SENSORS = 100
MAX_CENTRAL_PARAMETERS = 6_000
#: A recorded value is held for no longer.
MAX_HELD_SLOTS = 1_000_000
#: Past this many events, the mildest are forgotten.
MAX_EVENTS = 100_000
MAX_MAGNITUDE = 1e30
#: Names and values in a fleet file, once its aliases and merges are followed.
MAX_CONFIG_ENTRIES = 1_000_000
#: Compressed data may unpack to so many times their size, or else to `MAX_MESSAGE_BYTES` twice.
MAX_UNPACKING = 1_000


def unpacked_limit(size: int) -> int:
    """The most bytes that a file of this size may unpack to."""
    return max(2 * MAX_MESSAGE_BYTES, MAX_UNPACKING * size)
