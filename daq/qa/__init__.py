"""Applies NREL's quality rules (NREL/TP-5200-61610, appendix A) as pure functions over arrays."""
