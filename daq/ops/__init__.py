"""What operators and engineers do to a site. The command line and the console both call these."""
