"""The command line, runs, studies, records, verdicts and reports."""
