"""A process that clears up after its parent, even if that was killed outright.

The parent writes the ids of its live children to our standard input, a line for each change.
The input ends when the parent closes it or dies. Run as: python watchdog.py FOLDER
"""

import os
import shutil
import signal
import sys
from collections import deque
from contextlib import suppress

if __name__ == "__main__":
    for pid in "".join(deque(sys.stdin, maxlen=1)).split():
        with suppress(OSError):
            os.kill(int(pid), getattr(signal, "SIGKILL", signal.SIGTERM))
    for _ in range(3):  # a dying broker may still write a file or two
        shutil.rmtree(sys.argv[1], ignore_errors=True)
