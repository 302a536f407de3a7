from pathlib import Path

import pytest

from mdpbench.plugins import files
from mdpbench.util import catalogue
from tests.plugins.support import edit

CODE = '''"""Steps."""
import mdpbench
from math import sqrt as root

SCALE = 2
UNUSED = 3
TABLE = {}
TABLE["a"] = 4

def scaled(values):
    import late
    return SCALE * root(late.factor()) * values  # a remark

@mdpbench.step
def mine(model, values):
    return scaled(values) + TABLE["a"]

@mdpbench.step
def other(model, values):
    return values - UNUSED

if __name__ == "__main__":
    print(other)
'''


def digest():
    with files.loaded([Path("steps.py")]):
        return files.code_digest(catalogue.get("step", "mine")), files.file_digests()


@pytest.mark.parametrize(
    ("file", "old", "new", "matters"),
    [
        ("steps.py", "SCALE = 2", "SCALE = 1", True),
        ("steps.py", "= 4", "= 5", True),
        ("steps.py", "import sqrt", "import cbrt", True),
        ("steps.py", "* values", "/ values", True),
        ("late.py", "1", "2", True),
        ("late.py", "pass", "return", False),
        ("steps.py", "a remark", "another", False),
        ("steps.py", "Steps.", "My steps.", False),
        ("steps.py", "UNUSED = 3", "import os\nUNUSED = 4", False),
        ("steps.py", "values - UNUSED", "values", False),
    ],
)
def test_only_code_that_a_step_can_reach_counts(file, old, new, matters):
    Path("steps.py").write_text(CODE)
    Path("late.py").write_text("def factor():\n    return 1\ndef spare():\n    pass\n")
    code, whole = digest()
    edit(old, new, Path(file))
    assert (digest()[0] != code, digest()[1] != whole) == (matters, True)
