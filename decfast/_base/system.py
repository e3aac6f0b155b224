"""Which system this is. Linux is asked through /proc, which takes no import, and the others through psutil."""

import sys

IS_LINUX = sys.platform == "linux"
IS_WINDOWS = sys.platform == "win32"
