"""The earlier name of `Agent`, until the stage imports the new one."""

from pyonmf.improvise.agent import Agent

Mind = Agent
