"""Draws in, a report and plots out. Works on the draws of any tool."""

from mcmckit.diagnostics._check import check
from mcmckit.diagnostics._corner import plot_corner
from mcmckit.diagnostics._density import plot_density, plot_envelope
from mcmckit.diagnostics._plot import plot
from mcmckit.diagnostics._report import Problem, Report
from mcmckit.diagnostics._summary import summary

__all__ = ["Problem", "Report", "check", "plot", "plot_corner", "plot_density", "plot_envelope", "summary"]
