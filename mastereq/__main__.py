"""`python -m mastereq` runs the command line."""

from mastereq.cli import main

if __name__ == "__main__":
    main()
