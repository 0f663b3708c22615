"""The signals that end a run."""

from pyonmf.signals import stopping_on_signals as stopping_on_signals
