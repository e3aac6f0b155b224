import shutil
import subprocess
import sys
from pathlib import Path

import decfast


def test_importing_a_checkout_that_is_not_built_says_how_to_build_it(tmp_path):
    shutil.copytree(Path(decfast.__file__).parent, tmp_path / "decfast", ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    ended = subprocess.run(
        [sys.executable, "-ES", "-c", "import decfast"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "run `make`, which builds decfast and puts it in .venv" in ended.stderr.splitlines()[-1]
    assert ended.stderr.count("Traceback") == 1
