"""Run rsrepair from a checkout: python cli.py --help."""

from rsrepair_sql.cli import main

if __name__ == "__main__":
    main()
