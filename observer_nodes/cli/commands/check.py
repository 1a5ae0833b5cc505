"""Validate settings, compile ahead of time, and explain what they set up."""

import argparse

from observer_nodes.cli.arguments import add_config, read_settings
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.sensing import Pilot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def execute(options: argparse.Namespace) -> int:
    problem = Problem(read_settings(options))
    program = Program(problem)
    print(f"Model '{problem.description.name}' with states {', '.join(problem.description.state_names)}.")
    for binding in problem.topic_bindings():
        known = binding.message_type or binding.settings.fields
        fields = ", ".join(binding.paths()) if known else "the usual fields"
        print(f"{binding.key} reads {fields} from topic '{binding.topic}'.")
    print(f"Observer '{program.observer_name}'. {program.observer.summary}", *program.build.notes, sep="\n")
    if program.observer.examine:
        print(*program.observer.examine(problem, program.observer_settings), sep="\n")
    if problem.settings.sensing:
        Pilot(problem)
    program.compile()
    print("The settings are valid, and the kernels are compiled.")
    return 0
