"""Prints Storm's value of a property in the initial state: `storm_check.py MODEL CONSTANTS PROPERTY`."""

import sys

import stormpy  # type: ignore


def value(path: str, constants: str, text: str) -> float:
    """Uses Storm's heuristic solvers, which are its fastest and bound no error."""
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    program, properties = stormpy.instantiate_constants(
        program, constants, stormpy.parse_properties(text, program)
    )
    chain = stormpy.build_model(program, properties)
    heuristic = stormpy.Environment()
    values = stormpy.model_checking(
        chain, properties[0], only_initial_states=True, environment=heuristic
    )
    return float(values[chain.initial_states[0]])


if __name__ == "__main__":
    # Storm's own warnings go to standard output too, so the line is marked.
    print("value", value(*sys.argv[1:]))
