"""The command line: arguments, study files, job scripts and the paper's examples."""
