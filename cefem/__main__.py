"""`python -m cefem` is the `cefem` command."""

from cefem.cli import main

if __name__ == "__main__":
    main()
