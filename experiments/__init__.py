"""Study files, reports, the command line and the five papers reproduced."""
