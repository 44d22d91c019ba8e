"""Draws in, a report and plots out. Works on the draws of any tool."""

from mcmckit.diagnostics._check import check
from mcmckit.diagnostics._plot import plot
from mcmckit.diagnostics._report import Problem, Report
from mcmckit.diagnostics._summary import summary

__all__ = ["Problem", "Report", "check", "plot", "summary"]
