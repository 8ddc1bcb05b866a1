"""Users' files, to and from problems and plans."""

from crowdship_jax.formats.faults import InputWarning
from crowdship_jax.formats.problems.json_file import from_dict, to_dict
from crowdship_jax.formats.problems.reading import read
from crowdship_jax.formats.problems.records import from_records

__all__ = ["InputWarning", "from_dict", "from_records", "read", "to_dict"]
