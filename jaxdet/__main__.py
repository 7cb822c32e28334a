"""`python -m jaxdet`."""

from jaxdet.cli.main import main

if __name__ == "__main__":
    main()
