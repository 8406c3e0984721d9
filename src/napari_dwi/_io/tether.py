"""A script that runs a command, and ends it when its own standard input closes.

The system closes that pipe when the process at its other end dies, however it dies. So the command
never outlives the process that wanted it.
"""

import os
import subprocess
import sys
import threading

# Shells report death by a signal as this plus the signal's number.
KILLED = 128


def main(command: list[str]) -> int:
    """Run ``command``, and give its exit code."""
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL)

    def end_with_input() -> None:
        os.read(sys.stdin.fileno(), 1)
        process.kill()

    threading.Thread(target=end_with_input, daemon=True).start()
    code = process.wait()
    return KILLED - code if code < 0 else code


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
