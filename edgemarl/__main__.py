"""Runs the command line as `python -m edgemarl`."""

from edgemarl.cli import main

if __name__ == "__main__":
    main()
