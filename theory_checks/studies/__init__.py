"""Experiments that put the theorems and the method to the test.

Each public module of the folders here holds one `Study`, ``STUDY``, found by its file name.
"""

from theory_checks._runner.result import StudyResult, load_study
from theory_checks._runner.run import run_study
from theory_checks._runner.settings import Design, Settings
from theory_checks._runner.study import Cell, Study, Verdict, grid

__all__ = [
    "Cell",
    "Design",
    "Settings",
    "Study",
    "StudyResult",
    "Verdict",
    "grid",
    "load_study",
    "run_study",
]
