"""`python -m onboard` is the `onboard` command."""

from onboard.cli.main import main

if __name__ == "__main__":
    main()
