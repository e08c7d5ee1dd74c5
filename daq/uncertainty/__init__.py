"""Computes the uncertainty budgets of NREL/TP-5200-61610, appendix B, over arrays."""
