"""`python -m epizoo`."""

from epizoo.cli import main

if __name__ == "__main__":
    main()
