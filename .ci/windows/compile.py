"""Compile every C file of a finished x86-64 build again, for Windows: python compile.py BUILD_FOLDER

It takes Clang and MinGW's headers, and each file keeps its flags. Any warning is a failure.
"""

import json
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
VECTOR = HERE.parents[1] / "src" / "vector"
CLANG = ["clang", "--target=x86_64-w64-mingw32", "-Werror"]


def flags_of(command: str) -> list[str]:
    """Without the optimization, and without the folder of this system's Python."""
    words = shlex.split(command)
    return [word for word in words if word.startswith(("-D", "-m", "-std", "-ffp", "-fno-math"))]


def main(build: Path) -> None:
    entries = json.loads((build / "compile_commands.json").read_text())
    with tempfile.TemporaryDirectory() as scratch:
        headers = shutil.copytree(sysconfig.get_path("include"), Path(scratch) / "include")
        shutil.copy(HERE / "pyconfig.h", headers)
        clang = [*CLANG, f"-I{headers}", f"-I{VECTOR}", "-c", "-o", f"{scratch}/object.o"]
        # This fails if what system.h declares is not what Windows does.
        subprocess.run([*clang, "-include", "windows.h", "-include", "system.h", VECTOR / "select.c"], check=True)
        for number, entry in enumerate(entries, 1):
            print(f"[{number}/{len(entries)}] {entry['output']}", flush=True)
            subprocess.run([*clang, *flags_of(entry["command"]), entry["file"]], cwd=entry["directory"], check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
