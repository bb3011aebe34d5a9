import sys

from hpcic.cli.options import ResultsFile


def export(file: ResultsFile) -> None:
    """Print every stored step as CSV."""
    import hpcic_analysis

    hpcic_analysis.export(file, sys.stdout)
