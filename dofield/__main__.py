"""`python -m dofield`."""

from dofield.cli import program

if __name__ == "__main__":
    raise SystemExit(program())
