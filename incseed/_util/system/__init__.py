"""Everything that differs between operating systems. No other code asks which one it runs on.

`posix.py` and `windows.py` define the same names, and `positioned.h` is their counterpart in C.
"""

import os
import sys

try:
    from .positioned import read_at as read_at
    from .positioned import write_at as write_at
except ModuleNotFoundError:  # This is the first extension that `import incseed` needs.
    raise ImportError(
        f"Python found incseed in {os.path.dirname(os.path.dirname(os.path.dirname(__file__)))}, "
        "a source folder whose extensions are not built; start Python in another folder to use "
        "an installed incseed, or build this one with: pip install -e ."
    ) from None

if sys.platform == "win32":
    from .windows import *  # noqa: F403
else:
    from .posix import *  # noqa: F403
