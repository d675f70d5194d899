"""What people read: tables on the terminal and in files, figures, and one page with both."""

from gridsense_bench.report.files import write_report, write_results
from gridsense_bench.report.terminal import print_rankings

__all__ = ["print_rankings", "write_report", "write_results"]
