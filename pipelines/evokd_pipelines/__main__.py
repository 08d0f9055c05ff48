"""`python -m evokd_pipelines` is the `evokd` command."""

from evokd_pipelines.cli import main

if __name__ == "__main__":
    main()
