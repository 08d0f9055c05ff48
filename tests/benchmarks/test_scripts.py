import subprocess
import sys
from pathlib import Path

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def test_every_script_finds_the_names_that_it_imports():
    """Most take too long to run here, and they lean on each other and on the product's private modules."""
    scripts = sorted(path.stem for path in BENCHMARKS.glob("*.py"))
    assert "predictions" in scripts
    command = [sys.executable, "-c", f"import {', '.join(scripts)}"]
    result = subprocess.run(command, cwd=BENCHMARKS, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
