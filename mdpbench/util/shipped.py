"""Where the configs, problems and results that ship with mdpbench are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries them inside the package; a checkout has them beside it.
ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent
CONFIGS = ROOT / "configs"
PROBLEMS = ROOT / "problems"
RESULTS = ROOT / "results"
