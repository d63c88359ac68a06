"""As much of a shell as the manual's examples and the stored scripts need."""

import glob
import shlex


def commands(script):
    """The arguments of each `dofield` line. Patterns are expanded when the line is reached."""
    for line in script.replace("\\\n", "").splitlines():
        if words := shlex.split(line, comments=True):
            assert words[0] == "dofield", f"only dofield's commands can be run: {line}"
            yield [name for word in words[1:] for name in sorted(glob.glob(word)) or [word]]
