"""Input beyond these is refused before memory is spent on it. docs/formats.md lists them."""

from crowdship_jax.model.fields import NEVER

MAX_FILE_BYTES = 200_000_000  # also for a workbook once unpacked
MAX_VALUES = 26_000_000  # in one file: the largest matrix and its problem
MAX_CONTAINERS = 500_000  # JSON lists and objects in one file
MAX_NESTING = 20
MAX_REQUESTS = 10_000
MAX_COURIERS = 2_000
MAX_EXPORT_ROWS = 200_000  # of a sheet from which a day is chosen
MAX_PLACES = 5_000  # rows of a matrix
MAX_PROFILES = 8
MAX_WINDOWS = 8  # of a stop or a break
MAX_BREAKS = 8  # of a courier
MAX_AMOUNTS = 8  # names in one problem
MAX_SKILLS = 1_000  # of a request or a courier
MAX_COLUMNS = 500  # of a sheet that is not a matrix
MAX_ID_LENGTH = 200
MAX_NUMBER = NEVER  # a deadline, capacity or travel time from here on means "none"
