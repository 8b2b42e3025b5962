"""The one place that reads tables and groups files, and that writes files safely.

Only the commands read files, so the errors name command-line options. What the reader decided
and the user should know is issued as a `FileNote`, which the commands print.
"""

from gsvb._inputs.files.dataset import Dataset, read_dataset
from gsvb._inputs.files.layout import Layout
from gsvb._inputs.files.new_rows import read_new_rows
from gsvb._inputs.files.write import atomic_path, check_target, check_writable, csv_text, write_csv
from gsvb._inputs.wording import FileNote

__all__ = [
    "Dataset",
    "FileNote",
    "Layout",
    "atomic_path",
    "check_target",
    "check_writable",
    "csv_text",
    "read_dataset",
    "read_new_rows",
    "write_csv",
]
